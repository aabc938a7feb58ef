"""PTB-XL's 71 SCP-ECG statements (Wagner et al., 2020), in the order of its scp_statements.csv."""

from collections.abc import Iterable

import numpy as np

MEANINGS = {
    "NDT": "T waves that are abnormal but not diagnostic",
    "NST_": "non-specific ST changes",
    "DIG": "effect of digitalis",
    "LNGQT": "long QT",
    "NORM": "normal",
    "IMI": "inferior infarction",
    "ASMI": "anteroseptal infarction",
    "LVH": "left ventricular hypertrophy",
    "LAFB": "left anterior fascicular block",
    "ISC_": "non-specific ischaemia",
    "IRBBB": "incomplete right bundle branch block",
    "1AVB": "first-degree AV block",
    "IVCD": "non-specific delay of conduction in the ventricles",
    "ISCAL": "anterolateral ischaemia",
    "CRBBB": "complete right bundle branch block",
    "CLBBB": "complete left bundle branch block",
    "ILMI": "inferolateral infarction",
    "LAO/LAE": "left atrial overload or enlargement",
    "AMI": "anterior infarction",
    "ALMI": "anterolateral infarction",
    "ISCIN": "inferior ischaemia",
    "INJAS": "anteroseptal subendocardial injury",
    "LMI": "lateral infarction",
    "ISCIL": "inferolateral ischaemia",
    "LPFB": "left posterior fascicular block",
    "ISCAS": "anteroseptal ischaemia",
    "INJAL": "anterolateral subendocardial injury",
    "ISCLA": "lateral ischaemia",
    "RVH": "right ventricular hypertrophy",
    "ANEUR": "ST-T changes that suggest a ventricular aneurysm",
    "RAO/RAE": "right atrial overload or enlargement",
    "EL": "effect of electrolytes or drugs",
    "WPW": "Wolff-Parkinson-White syndrome",
    "ILBBB": "incomplete left bundle branch block",
    "IPLMI": "inferoposterolateral infarction",
    "ISCAN": "anterior ischaemia",
    "IPMI": "inferoposterior infarction",
    "SEHYP": "septal hypertrophy",
    "INJIN": "inferior subendocardial injury",
    "INJLA": "lateral subendocardial injury",
    "PMI": "posterior infarction",
    "3AVB": "third-degree AV block",
    "INJIL": "inferolateral subendocardial injury",
    "2AVB": "second-degree AV block",
    "ABQRS": "abnormal QRS",
    "PVC": "premature ventricular beats",
    "STD_": "non-specific ST depression",
    "VCLVH": "QRS voltages of left ventricular hypertrophy",
    "QWAVE": "Q waves",
    "LOWT": "low T waves",
    "NT_": "non-specific T wave changes",
    "PAC": "premature atrial beats",
    "LPR": "long PR",
    "INVT": "inverted T waves",
    "LVOLT": "low QRS voltage",
    "HVOLT": "high QRS voltage",
    "TAB_": "abnormal T waves",
    "STE_": "non-specific ST elevation",
    "PRC(S)": "premature beats",
    "SR": "sinus rhythm",
    "AFIB": "atrial fibrillation",
    "STACH": "sinus tachycardia",
    "SARRH": "sinus arrhythmia",
    "SBRAD": "sinus bradycardia",
    "PACE": "paced rhythm",
    "SVARR": "supraventricular arrhythmia",
    "BIGU": "bigeminy, ventricular or supraventricular",
    "AFLT": "atrial flutter",
    "SVTAC": "supraventricular tachycardia",
    "PSVT": "paroxysmal supraventricular tachycardia",
    "TRIGU": "trigeminy, ventricular or supraventricular",
}
STATEMENTS = tuple(MEANINGS)
"""PTB-XL's 71 statements, in the order of `batch['labels']`. `ecgsynth list statements` explains each."""

ST_STATEMENTS = ("STD_", "STE_")  # a timeline builds them by rule, in every generator

# The beat classes that a statement promises; a record that carries it holds at least one of them.
IMPLIED_CLASSES = {"PACE": "Q", "PVC": "VF", "PAC": "S", "BIGU": "VS", "TRIGU": "VS", "PRC(S)": "VS"}


def multi_hot(diagnoses: Iterable[str]) -> np.ndarray:
    """(71,) bool."""
    flags = np.zeros(len(STATEMENTS), bool)
    flags[[STATEMENTS.index(code) for code in diagnoses]] = True
    return flags


def from_multi_hot(flags: np.ndarray) -> tuple[str, ...]:
    return tuple(STATEMENTS[i] for i in np.flatnonzero(flags))
