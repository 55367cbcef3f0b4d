import pytest

import femsets

ROD = {
    "mesh": {"box": [[0], [100]], "cells": [2], "unit": "mm"},
    "parameters": {"q": {"range": ["1 kW/m^2", "4 kW/m^2"]}},
    "physics": {"kind": "heat", "conductivity": "50 W/(m K)"},
    "boundary": {"xmin": {"temperature": "300 K"}, "xmax": {"heat_flux": "q"}},
}


@pytest.mark.parametrize("name", ["heat-sink", "heat-sink.toml"])
def test_the_name_of_a_bundled_case_gets_the_command_that_copies_it(command, name):
    done = command("solve", name)
    assert done.status == 2
    assert "femsets example heat-sink && femsets solve heat-sink.toml" in done.err


def test_predict_takes_units_in_its_header_and_its_values(command, tmp_path, no_picture):
    femsets.solve(ROD, only="fem", progress=False).save(tmp_path / "run")
    (tmp_path / "points.csv").write_text("x [mm]\n50\n")
    done = command("predict", "run", "points.csv", "--solver", "fem", "--set", "q=0.3 W/cm^2")
    assert list(map(float, done.out.splitlines()[1].split(",")[:2])) == pytest.approx([0.05, 303])
    assert command("predict", "run", "points.csv", "--solver", "fem", "--set", "q=3 MPa").status == 2
