"""How a notebook shows a Record."""

from collections import Counter

from ecgsynth.core.record import Record
from ecgsynth.plotting.html import html_figure
from ecgsynth.plotting.overview import OVERVIEW_FROM_S, draw_overview
from ecgsynth.plotting.paper import MIN_SECONDS, Panel, describe, draw

_SHOWN_S = 10


def record_html(record: Record) -> str:
    """The first 10 s on ECG paper; or an overview, if the record is long or its rhythm changes after that."""
    changes_later = record.seconds > _SHOWN_S and len(record.episodes or ()) > 1
    if record.beats is not None and (changes_later or record.seconds > OVERVIEW_FROM_S):
        figure = draw_overview(record, describe(record), None)
    else:
        panel = Panel(record, describe(record), 0, record.seconds)
        figure = draw([panel], 0, min(max(record.seconds, MIN_SECONDS), _SHOWN_S), None, labels=False, compact=True)
    return html_figure(figure, _caption(record))


def _caption(record: Record) -> str:
    leads = f"{len(record.leads)} leads" if len(record.leads) > 3 else ", ".join(record.leads)
    sentences = [f"{leads}: {record.seconds:g} s at {record.fs:g} Hz."]
    if record.beats:
        counts = Counter(record.beats.classes.tolist()).most_common()
        sentences.append(f"Beats: {', '.join(f'{count:,} {name}' for name, count in counts)}.")
    if labels := [name for name in ("waves", "spikes", "episodes", "noise") if _has(record, name)]:
        sentences.append(f"It also has {', '.join(labels)}; ecgsynth.plot(record, labels=True) draws them.")
    return " ".join(sentences)


def _has(record: Record, name: str) -> bool:
    labels = getattr(record, name)
    return labels is not None and len(labels) > 0
