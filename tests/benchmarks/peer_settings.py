"""The settings that peer.py tries, by case and peer, with the most promising first.

`weight` is the boundary's in the loss, and the network sees the bounding box as [−scale, scale]². ScimBa's `points` are
those inside and on the boundary, and `adaptive` lets the damping of its Gram matrix follow the line search.
"""


def around(first, *changes):
    return [first, *(first | change for change in changes)]


DEEPXDE = {"hidden": [32] * 3, "scale": 1}
SCIMBA = {"hidden": [16] * 3, "scale": 1, "activation": "tanh", "points": (600, 320), "adaptive": True}

TRIALS = {
    "perforated-plate": {
        "DeepXDE": around(DEEPXDE | {"weight": 1e4}, {"scale": 3}, {"weight": 1e3}, {"weight": 1e5}),
        "ScimBa": around(
            SCIMBA | {"weight": 3e4, "scale": 3, "adaptive": False},
            {"weight": 3e3, "scale": 1, "adaptive": True},
            {"weight": 3e5, "scale": 2, "adaptive": True, "activation": "sine"},
            {"weight": 3e3, "scale": 1, "hidden": [20] * 3, "points": (1500, 800)},
        ),
    },
    "paper/harmonic": {
        "DeepXDE": around(DEEPXDE | {"weight": 1e4}, {"hidden": [64], "scale": 30}, {"weight": 1e3}, {"weight": 1e5}),
        "ScimBa": around(
            SCIMBA | {"weight": 1e4, "hidden": [64], "scale": 12, "activation": "sine", "points": (500, 200)},
            {"hidden": [128]},
            {"hidden": [16] * 2, "scale": 6},
            {"weight": 1e3},
        ),
    },
    "kovasznay": {
        "DeepXDE": around(DEEPXDE | {"weight": 10}, {"scale": 3}, {"weight": 1}, {"weight": 100}),
        "ScimBa": around(
            SCIMBA | {"weight": 10, "hidden": [16] * 2, "points": (300, 160)},
            {"hidden": [20] * 2, "points": (600, 320)},
            {"scale": 3, "activation": "sine"},
            {"weight": 1},
        ),
    },
}
