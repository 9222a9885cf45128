import numpy as np
import pytest

import opframe
from problems import AllenCahn, AnisotropicDiffusion, ConvectionDiffusion, FokkerPlanck, Heat


def error(problem, count, **options):
    nodes = (count,) * len(problem.defaults.nodes)
    solution = opframe.solve(problem, nodes=nodes, dt=0.25 / (count - 1), until=0.25, **options)
    return solution.summary()["max_error"]


@pytest.mark.parametrize(
    ("problem", "count", "order"),
    [
        (Heat(dimensions=1), 33, 2),
        (Heat(), 33, 2),
        (Heat(dimensions=3), 17, 2),
        (ConvectionDiffusion(), 33, 2),
        (ConvectionDiffusion(angle=200, speed=0.3, stencil="upwind"), 65, 1),
        (AnisotropicDiffusion(), 33, 2),
        (AnisotropicDiffusion(angle=-60, ratio=0), 33, 2),
    ],
    ids=repr,
)
def test_converges_to_the_exact_solution(problem, count, order):
    measured = np.log2(error(problem, count) / error(problem, 2 * count - 1))
    assert measured == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("name", ["heat", "convection-diffusion", "anisotropic-diffusion"])
def test_the_defaults_are_accurate_and_the_bump_moves(name):
    solution = opframe.solve(name)
    assert solution.summary()["max_error"] < 5e-3
    assert np.abs(solution.values[-1] - solution.values[0]).max() > 0.4


@pytest.mark.parametrize(
    ("problem", "count", "metzler"),
    [
        (Heat(), 9, True),
        (ConvectionDiffusion(), 35, False),
        (ConvectionDiffusion(), 37, True),
        (ConvectionDiffusion(stencil="upwind"), 9, True),
        (AnisotropicDiffusion(), 9, False),
    ],
    ids=repr,
)
def test_the_metzler_claim_is_what_the_march_finds(problem, count, metzler):
    assert problem.discretise((count, count), 1).operator.is_metzler is metzler
    assert opframe.solve(problem, nodes=(count, count), until=0.01).metzler.is_metzler is metzler


@pytest.mark.parametrize(
    ("cls", "parameters"),
    [
        (Heat, {"diffusivity": -1}),
        (Heat, {"dimensions": 4}),
        (ConvectionDiffusion, {"width": 0}),
        (ConvectionDiffusion, {"stencil": "downwind"}),
        (AnisotropicDiffusion, {"ratio": 2}),
        (AnisotropicDiffusion, {"angle": float("nan")}),
    ],
)
def test_impossible_parameters_are_refused_by_name(cls, parameters):
    with pytest.raises(opframe.InputError, match=next(iter(parameters))):
        cls(**parameters)


@pytest.mark.parametrize("cls", [Heat, AllenCahn, FokkerPlanck])
@pytest.mark.parametrize("one", [1.0, np.int64(1), True])
def test_a_number_that_equals_a_choice_stands_for_it(cls, one):
    given, plain = (opframe.solve(cls(dimensions=d), nodes=21, until=0.05) for d in (one, 1))
    np.testing.assert_array_equal(given.values, plain.values)
