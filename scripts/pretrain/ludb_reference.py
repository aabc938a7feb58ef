"""One set of wave boundaries for a beat, from LUDB's marks in each lead."""

import numpy as np

# The five boundaries are P onset, P offset, QRS onset, QRS offset and T offset. Outward is earlier for an onset.
_OUTWARD = np.array([-1, 1, -1, 1, 1])


def global_boundaries(marks: np.ndarray, scale: str) -> np.ndarray:
    """(leads, beats, 5) marks, NaN where there is none → (beats, 5).

    scale="span" takes the earliest onset and the latest offset. scale="clinical" first discards the outermost quarter
    of the leads at each boundary, which is three of twelve. A boundary that only the discarded leads have is NaN.
    """
    discarded = {"span": 0, "clinical": len(marks) // 4}[scale]
    outermost_first = np.sort(-_OUTWARD * marks, axis=0)  # NaN sorts last
    return np.asarray(-_OUTWARD * outermost_first[discarded])
