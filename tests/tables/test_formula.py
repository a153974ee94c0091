import numpy as np
import polars as pl
import pytest

from saepipe.errors import InputError
from saepipe.tables.formula.design import model_matrix
from saepipe.tables.formula.parsing import parse_formula, term_text

RNG = np.random.default_rng(0)
DATA = pl.DataFrame({name: RNG.uniform(1, 3, 200) for name in "xz"} | {name: RNG.integers(1, 4, 200) for name in "abc"})


@pytest.mark.parametrize(
    ("right", "columns"),
    [
        ("1", "Intercept"),
        ("x*z", "Intercept x z x:z"),
        ("x:z + x - 1", "x x:z"),
        ("(x + z + a)**2 - x:a", "Intercept x z a x:z z:a"),
        ("x + x + x^2", "Intercept x I(x**2)"),
        ("C(a) + I(x ** 2)", "Intercept C(a)[T.2] C(a)[T.3] I(x**2)"),
        ("0 + C(a) + C(b)", "C(a)[1] C(a)[2] C(a)[3] C(b)[T.2] C(b)[T.3]"),
        ("x:C(a)", "Intercept x:C(a)[1] x:C(a)[2] x:C(a)[3]"),
        ("x + x:C(a)", "Intercept x x:C(a)[T.2] x:C(a)[T.3]"),
    ],
)
def test_column_names(right, columns):
    assert model_matrix(parse_formula(f"y ~ {right}"), DATA)[0] == tuple(columns.split())


@pytest.mark.parametrize(
    "right", ["C(a):C(b)", "0 + C(a):C(b)", "C(a)*C(b)*x", "C(a) + C(a):C(b):C(c)", "C(a):C(b) + C(b):C(c) + x:C(a):z"]
)
def test_categories_are_coded_at_full_rank_with_the_whole_span(right):
    formula = parse_formula(f"y ~ {right}")
    _, x = model_matrix(formula, DATA)
    dummies = [np.ones(DATA.height)] if formula.intercept else []
    for term in formula.terms:
        product = [np.ones(DATA.height)]
        for factor in term:
            values = DATA[factor.columns[0]].to_numpy()
            parts = [values == level for level in (1, 2, 3)] if factor.kind == "category" else [values]
            product = [column * part for column in product for part in parts]
        dummies += product
    rank = np.linalg.matrix_rank
    assert x.shape[1] == rank(x) == rank(np.column_stack(dummies)) == rank(np.column_stack([x, *dummies]))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("log(x + 1)", lambda x, z: np.log(x + 1)),
        ("I(-x**2 / 2 - z - 1e-1)", lambda x, z: -(x**2) / 2 - z - 0.1),
        ("I(2**-x**2)", lambda x, z: 2 ** -(x**2)),
        ("I(x > 2 & z <= 2 | x < 1.1)", lambda x, z: (x > 2) & (z <= 2) | (x < 1.1)),
        ("max(x - 2, 0):np.sqrt(z)", lambda x, z: np.maximum(x - 2, 0) * np.sqrt(z)),
    ],
)
def test_arithmetic(term, expected):
    _, x = model_matrix(parse_formula(f"y ~ 0 + {term}"), DATA)
    np.testing.assert_allclose(x[:, 0], expected(DATA["x"].to_numpy(), DATA["z"].to_numpy()), rtol=1e-14)


def test_terms_can_be_joined_into_a_formula_again():
    formula = parse_formula('`net income` ~ years of school*C(`a+b`) + log(Q("2nd") + 1) + x^2 + âge.chef')
    assert formula.response == "net income"
    assert set(formula.columns()) == {"years of school", "a+b", "2nd", "x", "âge.chef"}
    assert parse_formula("y ~ " + " + ".join(map(term_text, formula.terms))).terms == formula.terms


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + z", "tilde"),
        ("log(y) ~ x", "bare column"),
        ("y ~ x + y", "also be a covariate"),
        ("y ~ x +", "found the end"),
        ("y ~ x + (1 | area)", "Random effects are set by model.area"),
        ("y ~ x * (1 + z)", "0 or 1"),
        ("y ~ x / z", r"I\(a / b\)"),
        ("y ~ x - z", r"I\(a - b\)"),
        ("y ~ 0", "neither"),
        ("y ~ I(2)", "no column"),
        ("y ~ open('f')", r"open\(\) is not allowed"),
        ("y ~ I(__import__('os').getcwd())", "not allowed"),
        ("y ~ " + "(" * 5000 + "x" + ")" * 5000, "nested deeper"),
        ("y ~ I(" + "-" * 5000 + "x)", "nested deeper"),
        ("y ~ " + "*".join(f"x{j}" for j in range(60)), "limit"),
        ("y ~ (" + "+".join(f"x{j}" for j in range(900)) + ")**8", "limit of 1,000"),
        ("y ~ " + "x+" * 30000 + "x", "longer than"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=f"model.formula.*{message}"):
        parse_formula(formula)
