from pathlib import Path

import numpy as np
import pytest

from femsets.activity.mixtures import split
from femsets.activity.sheets import read_sheet
from femsets.errors import FemsetsWarning, InputError

HEADER = "smiles1,smiles2,T_K,x1,ln_gamma1,ln_gamma2\n"
THREE = "smiles1,smiles2,smiles3,T_K,x1,x2,x3,ln_gamma1,ln_gamma2,ln_gamma3\n"
PUBLIC = Path(__file__).parents[3] / "shared" / "data" / "activity"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "OCC,O,350.5,0.25,0.5,\n",
        ("Ethanol in water\r\n" + HEADER.upper().replace(",", ";") + "C(C)O;O;350,5;0,25;0,5;\r\n").encode("utf-16"),
        "\ufeffname,x2,ln_gamma2,ln_gamma1,T_K,smiles2,smiles1\nspirit,0.75,,0.5,350.5, O ,[CH3:1]CO\n",
    ],
)
def test_a_binary_row_however_it_is_saved(mixtures_of, text):
    mixtures = mixtures_of(text, measured=True)
    assert [mixtures.compounds[index] for index in mixtures.components[0]] == ["CCO", "O"]
    assert (mixtures.fractions.tolist(), mixtures.temperature.tolist()) == ([[0.25, 0.75]], [350.5])
    np.testing.assert_array_equal(mixtures.ln_gamma, [[0.5, np.nan]])


def test_infinite_dilution_measures_only_the_solute(mixtures_of):
    text = "solute_smiles,solvent_smiles,T_K,ln_gamma_inf,ln_gamma_unifac,ln_gamma_unifac_do\nCCO,O,300,1.3,2,\n"
    mixtures = mixtures_of(text, measured=True)
    assert (mixtures.fractions.tolist(), list(mixtures.rivals)) == ([[0, 1]], ["UNIFAC"])
    np.testing.assert_array_equal(mixtures.ln_gamma, [[1.3, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "CCO,O,300,0.5,0,0\n\nCCO,C1CC,300,0.5,0,0", "line 4: smiles2, 'C1CC', is not a valid SMILES"),
        (HEADER + "CC O,O,300,0.5,0,0", "line 2: smiles1, 'CC O', is not a valid"),
        (HEADER + "CCО,O,300,0.5,0,0", "line 2: smiles1, .* is not a valid"),
        (HEADER + "*CO,O,300,0.5,0,0", "wildcard"),
        (HEADER + "CCO,,300,1,0,", "line 2: smiles2 is not given"),
        (HEADER + "CCO,O,25,0.5,0,0", "T_K is '25'. Give the temperature in kelvin"),
        (HEADER + "CCO,O,,0.5,0,0", "T_K is not given"),
        (HEADER + "CCO,O,300,50,0,0", "x1 is '50'.* not a percentage"),
        (HEADER + "CCO,O,300,,0,0", "x1 is not given"),
        (HEADER + "CCO,O,300,0.5,n/a,0", "ln_gamma1 is 'n/a'"),
        (HEADER + "CCO,O,300,0.5,-999,0", "ln_gamma1 is '-999'"),
        (HEADER + "CCO,O,300,0.5,,", "no measured value"),
        (HEADER, "no rows"),
        (THREE + "CCO,O,CO,300,0.5,0.3,0.3,0,0,0", "line 2: the mole fractions add up to 1.1"),
        (THREE + "CCO,O,CO,300,0.8,0.3,,0,0,0", "add up to 1.1"),
        (THREE + "CCO,O,,300,0.5,0.3,0.2,0,0,", "x3 is '0.2'"),
        (THREE + "CCO,O,,300,0.5,0.5,,0,0,1", "ln_gamma3 is '1'"),
        (THREE + "CCO,,O,300,0.5,,0.5,0,,0", "smiles2 is not given"),
        ("smiles1,smiles2,smiles4,T_K,x1\n", "smiles4 belongs to no component"),
        ("solute_smiles,solvent_smiles,T_K,x1\n", "no use for the column x1"),
        ("name1,name2,T_K\n", "Put the line smiles1,smiles2,T_K above"),
        ("smiles1,smiles2,T,x1\n", "T_K"),
    ],
)
def test_bad_input_is_named(mixtures_of, capfd, text, message):
    with pytest.raises(InputError, match=f"mixtures.csv: .*{message}"):
        mixtures_of(text, measured=True)
    assert not capfd.readouterr().err


def test_a_misspelt_measurement_is_not_lost_without_a_word(mixtures_of):
    with pytest.warns(FemsetsWarning, match="no column ln_gamma2"):
        mixtures_of("smiles1,smiles2,T_K,x1,ln_gamma1,ln_gama2\nCCO,O,300,0.5,0.1,0.2", measured=True)


def test_a_system_is_one_in_any_order_and_spelling(mixtures_of):
    rows = "CCO,O,,300,0.5,,,0,0,\nO,OCC,,300,0.5,,,0,0,\nO,CO,CCO,300,0.5,0,0.5,0,,0\nO,CO,CCO,300,0.5,0,0.5,0,1,0"
    assert mixtures_of(THREE + rows, measured=True).systems() == ["CCO + O"] * 3 + ["CCO + CO + O"]


def test_a_tenth_of_the_systems_is_held_out(example):
    training, test = (set(part.systems()) for part in split(example, 0))
    assert (len(training), len(test), training & test) == (59, 7, set())
    assert set(split(example[np.arange(len(example))[::-1]], 0)[1].systems()) == test
    assert set(split(example, 1)[1].systems()) != test
    with pytest.raises(InputError, match="one system"):
        split(example[np.arange(10)], 0)


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public data is not here")
@pytest.mark.parametrize(("name", "rows"), [("kdb_vle_gamma", 15306), ("brouwer_idac", 20277)])
def test_the_public_files_are_read_as_they_are(name, rows):
    mixtures = read_sheet(PUBLIC / f"{name}.csv", measured=True).mixtures
    assert (len(mixtures), len(mixtures.rivals)) == (rows, 2)
