"""Three bundled cases in DeepXDE. Importing this changes torch's default type, so it needs a process of its own.

The numbers of points are those of its example of Poisson's equation on an L-shape, with more on the boundary.
"""

import os
from time import process_time

os.environ["DDE_BACKEND"] = "pytorch"

import deepxde as dde
import numpy as np
import torch
from torch.nn.utils import parameters_to_vector, vector_to_parameters

dde.config.set_default_float("float64")

ADAM_SHARE = 0.1
SNAPSHOT_SECONDS = 0.25


def laplacian(u, x, component=0):
    return sum(dde.grad.hessian(u, x, component=component, i=axis, j=axis) for axis in range(2))


def perforated_plate():
    square = geometry = dde.geometry.Rectangle([-0.5, -0.5], [0.5, 0.5])
    holes = [dde.geometry.Disk([x, y], 0.1) for x in (-0.3, 0.3) for y in (-0.3, 0.3)]
    for hole in holes:
        geometry = geometry - hole
    # A difference of shapes has no evenly spread boundary points, and its quasi-random ones leave gaps.
    outer, inner = square.uniform_boundary_points(200), np.vstack([hole.uniform_boundary_points(40) for hole in holes])
    values = np.vstack([np.ones((len(outer), 1)), np.zeros((len(inner), 1))])
    conditions = [dde.icbc.PointSetBC(np.vstack([outer, inner]), values)]
    return dde.data.PDE(geometry, lambda x, u: laplacian(u, x), conditions, num_domain=1200), 1, "tanh"


def harmonic():
    def equation(x, u):
        return laplacian(u, x) + 500 * torch.sin(5 * np.pi * x[:, :1]) * torch.sin(3 * np.pi * x[:, 1:])

    square = dde.geometry.Rectangle([0, 0], [1, 1])
    edge = square.uniform_boundary_points(200)
    return dde.data.PDE(square, equation, [dde.icbc.PointSetBC(edge, np.zeros((len(edge), 1)))], 1200), 1, "sin"


def kovasznay(reynolds=40):
    def equations(x, state):
        slope = [[dde.grad.jacobian(state, x, i=i, j=j) for j in range(2)] for i in range(3)]
        u, v = state[:, :1], state[:, 1:2]
        momenta = [u * slope[i][0] + v * slope[i][1] + slope[2][i] - laplacian(state, x, i) / reynolds for i in (0, 1)]
        return [*momenta, slope[0][0] + slope[1][1]]

    box = dde.geometry.Rectangle([-0.5, -0.5], [1, 1.5])
    edge, decay = box.uniform_boundary_points(200), reynolds / 2 - np.sqrt(reynolds**2 / 4 + 4 * np.pi**2)
    fading, phase = np.exp(decay * edge[:, :1]), 2 * np.pi * edge[:, 1:]
    velocity = [1 - fading * np.cos(phase), decay / (2 * np.pi) * fading * np.sin(phase)]
    conditions = [dde.icbc.PointSetBC(edge, values, component) for component, values in enumerate(velocity)]
    return dde.data.PDE(box, equations, conditions, num_domain=1200), 3, "tanh"


PROBLEMS = {"perforated-plate": perforated_plate, "paper/harmonic": harmonic, "kovasznay": kovasznay}


class Model(dde.Model):
    def _test(self, verbose=1):
        """DeepXDE's own scoring, which is no part of training."""


class Clock(dde.callbacks.Callback):
    """Keeps the weights now and then, and ends training at `until` seconds."""

    def __init__(self):
        super().__init__()
        self.began, self.until, self.snapshots = process_time(), 0.0, []

    def seconds(self):
        return process_time() - self.began

    def keep(self, network):
        self.snapshots.append((self.seconds(), parameters_to_vector(network.parameters()).detach()))

    def on_epoch_end(self):
        now = self.seconds()
        if now > self.snapshots[-1][0] + SNAPSHOT_SECONDS:
            self.keep(self.model.net)
        self.model.stop_training = now > self.until


def train(name, settings, seconds, seed, score):
    """Adam and then L-BFGS, for `seconds` with the set-up. The weights are scored afterwards."""
    dde.config.set_random_seed(seed)
    # Only the clock stops L-BFGS. It looks at it every few iterations, and keeps its history between them.
    dde.optimizers.set_LBFGS_options(ftol=0, gtol=0, maxiter=10**9)
    dde.optimizers.LBFGS_options.update(iter_per_step=25, fun_per_step=1000)
    torch.optim.Adam([torch.zeros(1)])  # The first optimizer imports much of torch, and imports are not timed.

    clock = Clock()
    data, outputs, activation = PROBLEMS[name]()
    model = Model(data, dde.nn.FNN([2, *settings["hidden"], outputs], activation, "Glorot normal"))
    low, high = (torch.as_tensor(corner) for corner in data.geom.bbox)
    model.net.apply_feature_transform(lambda x: settings["scale"] * (2 * x - (low + high)) / (high - low))
    clock.keep(model.net)
    weights = [1.0] * outputs + [settings["weight"]] * len(data.bcs)
    for optimizer, rate, clock.until in (("adam", 1e-3, ADAM_SHARE * seconds), ("L-BFGS", None, seconds)):
        # If a line search stalls, L-BFGS starts again with an empty history.
        while clock.seconds() < clock.until:
            model.compile(optimizer, lr=rate, loss_weights=weights, verbose=0)
            model.train(10**9, callbacks=[clock], verbose=0)

    curve = []
    for moment, vector in clock.snapshots:
        vector_to_parameters(vector, model.net.parameters())
        with torch.no_grad():
            error = score(model.net(torch.as_tensor(score.rule.sites.points)).numpy())
        if (moment <= seconds or not curve) and np.isfinite(error):
            curve.append([moment, error])
    facts = {"steps": model.train_state.step, "parameters": model.net.num_trainable_parameters()}
    return {"curve": curve, "version": dde.__version__, **facts}
