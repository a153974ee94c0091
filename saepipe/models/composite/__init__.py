"""The model behind `composite`: a whole distribution of income for each unit, which each area tilts."""
