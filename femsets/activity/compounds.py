"""What a network knows of a compound: the count Morgan fingerprint of radius 0, which counts each kind of atom."""

from collections.abc import Sequence

import numpy as np

from femsets.errors import InputError

try:
    from rdkit import Chem, rdBase
    from rdkit.Chem import rdFingerprintGenerator
except ImportError as error:
    raise InputError(
        f"'femsets activity' needs RDKit ({error}). Install the extra: pip install 'femsets[activity]'"
    ) from None

BITS = 128
MAX_LENGTH = 1000


def canonical(smiles: str) -> str:
    """The one spelling that RDKit gives to every SMILES string of this compound."""
    if len(smiles) > MAX_LENGTH:
        raise InputError(f"is longer than {MAX_LENGTH} characters. Give the SMILES string of one small molecule.")
    # RDKit stops reading at a space or a foreign letter, which would make ethane of "CC O".
    whole = all("!" <= letter <= "~" for letter in smiles)
    with rdBase.BlockLogs():
        molecule = Chem.MolFromSmiles(smiles) if whole else None
    if molecule is None or not molecule.GetNumAtoms():
        raise InputError("is not a valid SMILES string. Write the structure, such as CCO for ethanol, with no spaces.")
    for atom in molecule.GetAtoms():
        if not atom.GetAtomicNum():
            raise InputError("has a wildcard atom. Write the whole molecule.")
        atom.SetAtomMapNum(0)
    return str(Chem.MolToSmiles(molecule))


def fingerprints(compounds: Sequence[str]) -> np.ndarray:
    """The counts (compounds, BITS) of valid SMILES strings."""
    generator = rdFingerprintGenerator.GetMorganGenerator(radius=0, fpSize=BITS)
    with rdBase.BlockLogs():
        return np.array([generator.GetCountFingerprintAsNumPy(Chem.MolFromSmiles(one)) for one in compounds], float)
