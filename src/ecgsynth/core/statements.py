"""PTB-XL's 71 SCP-ECG statements (Wagner et al., 2020), in the order of its scp_statements.csv."""

from collections.abc import Iterable

import numpy as np

_CODES = """
    NDT NST_ DIG LNGQT NORM IMI ASMI LVH LAFB ISC_ IRBBB 1AVB IVCD ISCAL CRBBB CLBBB ILMI LAO/LAE AMI
    ALMI ISCIN INJAS LMI ISCIL LPFB ISCAS INJAL ISCLA RVH ANEUR RAO/RAE EL WPW ILBBB IPLMI ISCAN IPMI
    SEHYP INJIN INJLA PMI 3AVB INJIL 2AVB ABQRS PVC STD_ VCLVH QWAVE LOWT NT_ PAC LPR INVT LVOLT HVOLT
    TAB_ STE_ PRC(S) SR AFIB STACH SARRH SBRAD PACE SVARR BIGU AFLT SVTAC PSVT TRIGU
"""
STATEMENTS = tuple(_CODES.split())

# The beat classes that a statement promises; a record that carries it holds at least one of them.
IMPLIED_CLASSES = {"PACE": "Q", "PVC": "VF", "PAC": "S", "BIGU": "VS", "TRIGU": "VS", "PRC(S)": "VS"}


def multi_hot(diagnoses: Iterable[str]) -> np.ndarray:
    """(71,) bool."""
    flags = np.zeros(len(STATEMENTS), bool)
    flags[[STATEMENTS.index(code) for code in diagnoses]] = True
    return flags


def from_multi_hot(flags: np.ndarray) -> tuple[str, ...]:
    return tuple(STATEMENTS[i] for i in np.flatnonzero(flags))
