import subprocess
import sys
import tracemalloc

import numpy as np
import ot
import pytest

import pins_stream as ps

torch = pytest.importorskip("torch")
transport_cost = pytest.importorskip("pins_stream.torch").transport_cost


def leaves(*shapes, dtype=torch.float64):
    random = np.random.default_rng(0)
    torch.manual_seed(0)
    return [torch.tensor(0.2 + random.random(shape), dtype=dtype, requires_grad=True) for shape in shapes]


@pytest.mark.parametrize(
    "options",
    [
        *({"metric": name} for name in ("sqeuclidean", "euclidean", "cityblock", "chebyshev", "cosine")),
        {"metric": "great_circle"},
        {"metric": "great_circle", "power": 2},
        {"metric": "euclidean", "power": 3},
        {"metric": "cityblock", "power": 1.5},
        {"mass": 1.2},
        {"mass": "max"},
        {"max_cost": 0.1},
        {"mass": 1.5, "max_cost": 0.3, "metric": "euclidean"},
    ],
    ids=str,
)
def test_gradients_in_points_and_weights(options):
    inputs = leaves((4, 2), (5, 2), 4, 5)
    assert torch.autograd.gradcheck(lambda *each: transport_cost(*each, **options), inputs, fast_mode=True)
    assert (
        transport_cost(*inputs, **options).item()
        == ps.solve(*(t.detach().numpy() for t in inputs), **options).value
    )


def test_a_batch_shares_arguments_that_lack_its_axis():
    inputs = x, y, a, b = leaves((3, 4, 2), (5, 2), 4, (3, 5))
    assert torch.autograd.gradcheck(transport_cost, inputs)
    assert torch.equal(
        transport_cost(*inputs), torch.stack([transport_cost(x[k], y, a, b[k]) for k in range(3)])
    )
    assert transport_cost(x[:0], y).shape == (0,)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_the_inputs_type_is_kept(dtype):
    (x,) = leaves((6, 3), dtype=dtype)
    loss = transport_cost(x, np.zeros((2, 3)))
    loss.backward()
    assert (loss.shape, loss.dtype, x.grad.dtype) == ((), dtype, dtype)
    torch.testing.assert_close(x.grad, x.detach() / 3)
    assert transport_cost(torch.tensor([0, 1]), torch.tensor([0, 2])).item() == 0.5


def test_a_large_pair_makes_no_array_of_all_pairs():
    x, y = leaves((6000, 2), (6000, 2))
    tracemalloc.start()
    try:
        transport_cost(x, y).backward()
        assert tracemalloc.get_traced_memory()[1] < 6000 * 6000
    finally:
        tracemalloc.stop()
    torch.testing.assert_close(x.grad.sum(0), 2 * (x.mean(0) - y.mean(0)).detach())


def test_what_cannot_be_differentiated_or_paired_is_refused():
    x, y, a = leaves((2, 4, 2), (3, 4, 2), 4)
    with pytest.raises(ps.InputError, match="x has 2, y has 3"):
        transport_cost(x, y)
    with pytest.raises(ps.InputError, match=r"needs \(m, d\) or \(B, m, d\)"):
        transport_cost(x[None], y)
    with pytest.raises(ps.InputError, match="no known derivative"):
        transport_cost(x[0], y[0], metric=ot.dist)
    assert torch.autograd.gradcheck(
        lambda a: transport_cost(x[0].detach(), y[0, :3].detach(), a, metric=ot.dist), a
    )
    (slope,) = torch.autograd.grad(transport_cost(x[0], y[0]) ** 2, x, create_graph=True)
    with pytest.raises(RuntimeError, match="differentiate twice"):
        slope.sum().backward()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("listed", [False, True])
def test_emd_keeps_tensors_and_gives_pots_gradients(dtype, listed):
    def answers(home):
        inputs = a, b, M = leaves(5, 4, (5, 4), dtype=dtype)
        arguments = 2 * a / a.sum(), 2 * b / b.sum(), M.to_sparse() if listed else M
        cost, log = home.emd2(*arguments, return_matrix=True)
        plans = (plan.to_dense() for plan in (log["G"], home.emd(*arguments)))
        return cost, log["u"], log["v"], *plans, *torch.autograd.grad(3 * cost, inputs)

    torch.testing.assert_close(answers(ps), answers(ot))


def test_emd2_with_uniform_weights_forbidden_pairs_and_several_histograms():
    b, M = leaves((3, 2), (4, 3))
    costs = M.masked_fill(torch.eye(4, 3, dtype=torch.bool), torch.inf)
    assert torch.autograd.gradcheck(lambda b: torch.stack(ps.emd2([], b / b.sum(0), costs.detach())), b)
    ps.emd2([], [], costs).backward()
    torch.testing.assert_close(M.grad, ps.emd([], [], costs))


def test_nothing_else_imports_torch():
    program = (
        "import pins_stream as ps, sys; ps.emd2([], [], [[1]]); ps.pairwise; exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
