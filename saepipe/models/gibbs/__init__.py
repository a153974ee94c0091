"""The Gibbs sampler for several random effects."""
