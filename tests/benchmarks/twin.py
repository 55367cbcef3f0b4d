"""The default SetPINN as a plain function of its parameters and one set, for `vmap(jacrev)` to differentiate.

It covers a steady problem with one material and no singular corner. A jet here is `(..., channels)`.
"""

from functools import partial

import torch
from torch.func import jacfwd, jacrev, vmap

from femsets.networks import Orders
from femsets.physics import evaluate


def outputs(parameters, radii, point, offsets, orders):
    """The jets `(outputs, channels)` at a `point (d,)` whose companions are `offsets (companions, d)` away."""
    slopes, bends = slice(1, 1 + orders.first), slice(1 + orders.first, None)
    value = torch.eye(orders.channels, dtype=point.dtype)[0]

    def crossed(a, b):
        return [sum(a[..., 1 + i, None] * b[..., 1 + j, None] for i, j in pairs) for pairs in orders.second]

    def with_bends(first, bent, terms):
        return torch.cat([*first, bent + torch.cat(terms, -1)] if terms else first, -1)

    def chain(jet, f, df, ddf):
        return with_bends([f, df * jet[..., slopes]], df * jet[..., bends], [ddf * t for t in crossed(jet, jet)])

    def times(a, b):
        both = a[..., :1] * b + a * b[..., :1]
        terms = [s + t for s, t in zip(crossed(a, b), crossed(b, a), strict=True)]
        return with_bends([a[..., :1] * b[..., :1], both[..., slopes]], both[..., bends], terms)

    def linear(name, jet):
        return parameters[f"{name}.weight"] @ jet + parameters[f"{name}.bias"][:, None] * value

    def tanh(jet):
        f = jet[..., :1].tanh()
        return chain(jet, f, 1 - f * f, -2 * f * (1 - f * f))

    def attention(name, jet):
        members = torch.cat([torch.zeros_like(offsets[:1]), offsets])
        keys = members * members.square().sum(1).mean().rsqrt()
        scores = keys @ linear(f"{name}.query", jet).unflatten(0, (-1, len(point)))
        weights = chain(scores, *[scores[..., :1].exp()] * 3)
        total = weights.sum(1, keepdim=True)
        inverse = 1 / total[..., :1]
        attended = times(members.T @ weights, chain(total, inverse, -(inverse**2), 2 * inverse**3))
        return linear(f"{name}.output", attended.flatten(0, 1))

    def count(prefix):
        return len({name.split(".")[2] for name in parameters if name.startswith(prefix)})

    inputs = point[:, None] * value
    if orders.first:
        inputs = inputs + torch.eye(orders.channels, dtype=point.dtype)[slopes]
    phases = linear("features.waves", inputs)
    sine = phases[:, :1].sin()
    away = inputs - (parameters["features.centres"] * radii[:, None])[..., None] * value
    squares = value + times(away, away).sum(1) * (parameters["features.sharpness"].exp() / radii**2)[:, None]
    inverse = 1 / squares[:, :1]
    bumps = chain(squares, -inverse.log(), inverse, -(inverse**2)) / torch.log1p(1 / radii**2)[:, None] - value
    features = torch.cat([inputs, chain(phases, sine, phases[:, :1].cos(), -sine), bumps])

    hidden = tanh(linear("body.mixer", features))
    for layer in range(count("body.layers.")):
        if layer < count("body.attention."):
            hidden = hidden + attention(f"body.attention.{layer}", hidden)
        hidden = hidden + tanh(linear(f"body.layers.{layer}", hidden))
    return linear("head.linear", torch.cat([features, hidden]))


def differentiated(parameters, radii, point, offsets, orders):
    """The same jets, from torch.func's derivatives of the values alone."""

    def values(x):
        found = outputs(parameters, radii, x, offsets, Orders())[:, 0]
        return found, found

    def gradients(x):
        slopes, found = jacrev(values, has_aux=True)(x)
        return slopes, torch.cat([found[:, None], slopes[:, : orders.first]], 1)

    hessian, lower = jacfwd(gradients, has_aux=True)(point)
    return torch.cat([lower, *(sum(hessian[:, i, j, None] for i, j in pairs) for pairs in orders.second)], 1)


FORMS = {"jets of plain operations": outputs, "torch.func's derivatives": differentiated}


def jacobian(rows, form, chunk=None):
    """The Jacobian of a one-sided block of PointRows, by parameter, each `(points, formulas, ...)`."""
    (points,) = rows.sides
    field, formulas, sets = points.field, points.formulas, points.sets
    varying = {name: value for name, value in points.known.items() if torch.is_tensor(value)}

    def residual(parameters, point, offsets, known, weights):
        jets = form(parameters, field.network.features.radii, point, offsets * field.shape.reach, formulas.orders)
        state = {**points.known, **known, **field.state(jets, formulas)}
        return torch.stack(evaluate(formulas.expressions, state, torch)) * weights

    parameters = {name: parameter.detach() for name, parameter in field.network.named_parameters()}
    each = vmap(partial(jacrev(residual), parameters), chunk_size=chunk)
    return each(sets.inputs.T.contiguous(), sets.offsets.permute(2, 0, 1).contiguous(), varying, rows.row_scales.T)


def transposed(parts):
    """What `jacobian` gives, laid out as femsets holds it: `(weights, rows)`."""
    return torch.cat([part.flatten(2) for part in parts.values()], 2).permute(2, 1, 0).flatten(1)
