import pytest

ROD = """
[mesh]
box = [[0], [1]]
cells = [4]

[physics]
kind = "poisson"
source = "pi^2 * sin(pi*x)"

[boundary.xmin]
value = 0

[boundary.xmax]
value = 0

[probe.middle]
at = [0.5]
expected = 1

[network]
width = 4

[training]
steps = 1
points = 16
"""


@pytest.fixture
def rod(tmp_path):
    path = tmp_path / "rod.toml"
    path.write_text(ROD, encoding="utf-8")
    return path


@pytest.fixture
def exact_rod(tmp_path):
    path = tmp_path / "exact-rod.toml"
    path.write_text(ROD + '[exact]\nu = "sin(pi*x)"\n', encoding="utf-8")
    return path
