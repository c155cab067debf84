"""Fit a cloud of points to a shape by gradient descent on the transport cost. Needs the torch extra.

python examples/fit_cloud.py [--points N] [--steps N] [--picture FILE]
"""

import argparse

import torch

from pins_stream.torch import transport_cost

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--points", type=int, default=400)
parser.add_argument("--steps", type=int, default=40)
parser.add_argument("--picture", help="draw the cloud on its way here; needs the plot extra")
args = parser.parse_args()
torch.manual_seed(0)


def flower(count):
    """Fresh points along a curve with five petals, as a data loader would give them."""
    angle = 2 * torch.pi * torch.rand(count)
    return torch.view_as_real(torch.polar(1 + 0.4 * torch.cos(5 * angle), angle))


cloud = (0.25 * torch.randn(args.points, 2) - 1).requires_grad_()
# Each point carries 1/n of the mass, so its gradient is that small, and the rate makes up for it.
optimiser = torch.optim.SGD([cloud], lr=0.1 * args.points)
losses, clouds = [], []
for step in range(args.steps + 1):
    loss = transport_cost(cloud, flower(2 * args.points))
    losses.append(loss.item())
    clouds.append(cloud.detach().clone())
    if step % 10 == 0:
        print(f"step {step:3}: {losses[-1]:.4f}")
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()

if args.picture:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 2.2), layout="constrained")
    for axes, step in zip(
        figure.subplots(1, 4), (0, args.steps // 10, args.steps // 4, args.steps), strict=True
    ):
        axes.scatter(*flower(2000).T.numpy(), s=1, color="0.85")
        axes.scatter(*clouds[step].T.numpy(), s=3)
        axes.set(
            title=f"step {step}", aspect="equal", xlim=(-1.8, 1.6), ylim=(-1.8, 1.6), xticks=[], yticks=[]
        )
    figure.savefig(args.picture, dpi=90)
