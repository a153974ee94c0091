"""Every number that the model depends on. The table in docs/composite.md is tested against this record.

Tolerances and the sizes of blocks and tasks stand beside their loops.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Constants:
    # Incomes and the scale
    run_rows: int = 5  # no single income shows in the mean of so many
    most_runs: int = 2000  # more would add time and no detail
    tail_prior_rows: int = 3  # the fewest that leave a tail's parameter a variance
    heaviest_tail: float = 0.7  # below 1, so that the mean is stable
    classes_in_spread: int = 3  # a class is then narrow beside a unit's error
    class_widths: tuple[float, float] = (0.05, 0.15)  # narrower costs time, and wider loses the tails
    outermost_score: float = 3.0  # beyond it a class would hold too few rows
    least_spread: float = 0.05  # covariates that decide the outcome must leave a finite model
    log_test_level: float = 0.01  # where the log scale holds it is more precise, so it is seldom given up
    largest_heap: float = 0.02  # a log-normal income has no heaps
    log_reach: float = 4.5  # the normal distribution has no mass to speak of beyond
    most_classes: int = 160  # the time grows with them

    # The baseline
    shapes: tuple[int, int] = (4, 2)  # on the free scale and the log scale: four moments, or the normal's two
    shape_bound: float = 2.0  # so that no tilt can make a tail explode
    waves: int = 4  # enough for a smooth curve
    wave_variance: float = 0.05  # estimating it gave the same accuracy

    # The tilts
    least_information: float = 0.1  # where the covariates decide the class, the tilts must not run away
    usual_rows: int = 3  # a few rows say little about an area's own shapes
    largest_residual: float = 4.0  # an income that the model finds impossible must not reshape its area
    usual_correlation: float = 0.1  # within a cluster, as in household surveys
    usual_tilt: float = 0.3  # areas commonly hold about a tenth of the unexplained variance
    prior_mass_at_zero: float = 0.5  # a variance that may be absent needs evidence
    vague_precision: float = 0.01  # of a coefficient of which nothing is known
    farthest_area: float = 3.0  # no area's prediction rests on a far extrapolation
    most_regions: int = 1000  # the work grows with their cube, in all levels but the largest
    outlying_areas: tuple[float, float] = (0.1, 4.0)  # real areas have longer tails than a normal distribution
    centre_following: float = 0.5  # the shape may follow an error in the centre fully, or not at all
    rounds: int = 2  # the first starts from the normal model, and the second corrects that
    fitting_draws: int = 64  # the first round needs little more than their means

    # Calibration
    largest_log_error: float = 1.0  # a class of very few rows would otherwise get any share
    outermost_rows: float = 0.25  # the population has incomes beyond the survey's most extreme one
    incomes_in_class: int = 64  # so that a line inside a class cuts it finely

    # Prediction
    nodes_in_spread: int = 6  # the grid then adds half a percent to the errors' variance
    nodes_in_index: int = 3  # the grid must follow the waves, however weak the covariates are
    most_nodes: int = 160  # the time grows with them
    beyond_survey: float = 0.25  # the census has more extreme rows than the survey
    line_step: float = 0.03  # rates are nearly linear over such a range of lines
    rare_units: float = 4.0  # a count with a smaller mean is far from normal
    rare_share: float = 0.25  # beyond this a count is far from Poisson
    ranked_draws: int = 200  # each must be sorted
    ranked_incomes: int = 4  # in each class; more would add time and no detail
    most_units: int = 2000  # a user's function may be slow

    # Breakdowns
    joint_pieces: float = 1.5  # three yes/no levels stay in the areas' model; more would multiply the work
    most_part_groups: int = 200  # the work grows with their cube


@dataclass(frozen=True)
class AnswerConstants:
    """For outcomes that are no amount. The table in docs/outcomes.md is tested against this record."""

    usual_log_odds: float = 0.3  # areas' odds commonly differ by a third, however rare the answer is
    prior_areas: int = 4  # a correlation from few areas is mostly noise
    exact_patterns: int = 8  # the work grows with their number
    parts_in_piece: int = 2000  # the error of sampling them is then small beside the model's
    score_classes: int = 20  # the usual measures have no more different scores
    usual_misfit: float = 0.2  # a class of few rows must not get any factor
    largest_skewness: float = 4.0  # that of a count whose mean is 1/16; a smaller one is zero within its interval
    few_cases: int = 10  # with more, a share's own variance and Jeffreys's nearly agree


CONSTANTS, ANSWER_CONSTANTS = Constants(), AnswerConstants()
