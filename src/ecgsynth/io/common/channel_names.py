"""Which channels of a file are ECG leads, judged by their names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from ecgsynth.core.errors import InputError, unknown
from ecgsynth.core.leads import LEADS, standard_name
from ecgsynth.io.common.numbers import millivolts_per
from ecgsynth.io.common.reading import Reading


class Kind(Enum):
    """What a channel's name says. A value is the reason for leaving such a channel out."""

    LEAD = "its name is a lead's"
    COPY = "it is a processed copy of a lead"
    DERIVED = "it is a marker, or is derived from a signal"
    OTHER = "it is named as another kind of signal"
    ELECTRODE = "it is not named as an ECG, and stands in a montage of EEG electrodes"
    BODY_SITE = "it is named for a part of the body, while other channels are named as leads"
    UNKNOWN = "its name is not a lead's"


class Choice(NamedTuple):
    """A channel to read. A `doubtful` one has an unknown name, and is kept only if it beats with the leads."""

    row: int
    name: str
    doubtful: bool = False


# These four match whole words of a name.
_DERIVED = re.compile(
    r"hr|hrv|heartrate|rate|bpm|rr|rri|ibi|quality|sqi|r?peaks?|onsets?|offsets?|phase|status|mark(er)?s?|annot\w*"
    r"|labels?|events?|trig(ger)?s?|flags?|beats?|edr|st|qrs|qtc?|off|loff|impedance|valid|mask|sync|counter"
    r"|time(stamp)?s?|index|diff|deriv(ative)?|envelope|energy|pace[rd]?|class|stim\w*|batt\w*"
)
_OTHER_SIGNAL = re.compile(
    r"(resp|pleth|ppg|press|temp|acc|gyr|emg|eog|pcg|therm|snor|breath|puls|phot|effort|tib|masseter)\w*"
    r"|\w*(flow|emg|eog)|[aincu]?bp|nibp|art(erial)?|pap|cvp|icp|(et)?co|s[ap]?o|sv|gsr|eda|sc[lrg]|bvp|bcg|icg|egg"
    r"|ehg|chin|submental|loc|roc|nasal|oral|cannula|sound|audio|mic|light|pos(ition)?|skt|rsp|mag|ir|red|green"
)
_PROCESSED = re.compile(
    r"clean(ed)?|filt\w*|smooth\w*|denoised|detrended|norm(ali[sz]ed)?|processed|notch\w*|bandpass\w*"
)
_BODY_SITE = re.compile(r"chest|thor\w*|abd\w*|legs?|arms?|lat|rat|foot|hand|eyes?|neck|belt")

_ECG_WORD = re.compile(r"e[ck]g(?![a-z]{4})|electrocardio|elektrokardio|экг|心电|心電", re.I)
_LEAD = re.compile(
    r"(lead|mcl)[\W_]?\w{0,3}|(cm|cs|cc|ml)[\W_]?(v?\d|i{1,3})r?"
    r"|(mod\.? ?|m)?v\d?r?(-v\d)?|v[xyz]|d[1-4]|-avr|(nehb|frank)[\W_]?[a-z]"
    r"|(l[al]|ra|vx)-(l[al]|r[al])|[ae]-[si]",
    re.I,
)
_ELECTRODE = (  # of the 10-20, 10-10 and 10-5 systems
    r"(fp|af[fp]?|ff?[ct]?|fcc|ftt|tp?|t[tp]p|cp?|c[cp]p|p?po?|poo|oi?)(\d{1,2}h?|z)|[aem][12]|[in]z"
)
_EEG = re.compile(rf"(pol )?({_ELECTRODE})([-:_ /]?({_ELECTRODE}|ref|avg|le))?\.*|.*eeg.*", re.I)
_SIGNAL_NAME = re.compile(r"ch(annel)?[\W_]?\d+|signal|voltage|amplitude|values?|adc|samples?[\W_]values?", re.I)
_NUMBERED = re.compile(r"(?!lead|mcl|ch|e[ck]g)(?:pol |eeg )?([a-z']{1,4}) ?(\d{1,3})(?:-\w+)?", re.I)
_MONTAGE_ELECTRODES, _MONTAGE_SERIES = 4, 16  # so many EEG electrodes, or channels such as A1, A2, ..., are a montage
_IN_LANGUAGES = r"ableitung|d[ée]rivation|derivaci[óo]n|deriva[çc][ãa]o|derivazione|afleiding|avledning"
_DECORATION = re.compile(rf"^({_IN_LANGUAGES})[\s_]+|[\s_-]+(lead|raw)$", re.I)
_SHIMMER = re.compile(r".*_ECG_([A-Za-z]{2}-[A-Z]{2})_\d+BIT(_CAL)?")
_NO_VOLTAGE_AT_ALL = re.compile(r"bpm|%|mmhg|hz|m?s|/min|1/min|g|ohms?|deg\w*|°c|[uµμ]s|l/min|m/s.*", re.I)


def lead_name(name: str) -> str:
    """A lead's name in standard spelling, without what a device or a language puts around it."""
    if shimmer := _SHIMMER.fullmatch(name.strip()):
        return shimmer[1]
    bare = standard_name(_DECORATION.sub("", name.strip()))
    return bare if bare in LEADS else standard_name(name)


def is_signal_name(name: str) -> bool:
    """Whether a name such as `ch1` or `voltage` says that a channel holds a signal, though not which."""
    return bool(_SIGNAL_NAME.fullmatch(name))


@lru_cache(maxsize=4096)
def kind_of(name: str) -> Kind:
    """What the name of a channel says that it is."""
    name = lead_name(name[:100])
    if name in LEADS:
        return Kind.LEAD
    spaced = re.sub(r"([a-z])([A-Z][a-z])|(E[CK]G)(?=[A-Z])", r"\1\3 \2", name)
    words = re.findall(r"[a-z]+", spaced.lower().replace("1st", ""))
    if any(map(_DERIVED.fullmatch, words)):
        return Kind.DERIVED
    if any(map(_OTHER_SIGNAL.fullmatch, words)):
        return Kind.OTHER
    if any(map(_PROCESSED.fullmatch, words)):
        return Kind.OTHER if "eeg" in words else Kind.COPY
    if _ECG_WORD.search(name):  # "EEG EKG1-REF" is an ECG
        return Kind.LEAD
    if _LEAD.fullmatch(name) or ("lead" in words and "eeg" not in words):
        return Kind.LEAD
    if _EEG.fullmatch(name):
        return Kind.OTHER
    return Kind.BODY_SITE if any(map(_BODY_SITE.fullmatch, words)) else Kind.UNKNOWN


def choose_channels(
    reading: Reading, names: Sequence[str], units: Sequence[str], *, by_ecgsynth: bool = False, named_only: bool = False
) -> list[Choice]:
    """The channels that are ECG leads. The others go into `reading.left_out`.

    units: each channel's own, or "" if it has none.
    by_ecgsynth: ecgsynth wrote the file, so every channel is a lead.
    named_only: beside channels that are named as leads, leave out those with unknown names, whatever they hold.
    """
    reading.by_ecgsynth = by_ecgsynth
    if reading.leads is not None:
        rows = [_row_of(reading, wanted, names) for wanted in dict.fromkeys(reading.leads)]
        reading.left_out += [(name, "it is not in leads=") for row, name in enumerate(names) if row not in rows]
        return [Choice(row, lead_name(names[row])) for row in rows]
    if by_ecgsynth:
        return [Choice(row, standard_name(name)) for row, name in enumerate(names)]

    kinds = _kinds(names, units)
    in_volts = [not unit or millivolts_per(unit) is not None for unit in units]
    leads = [row for row, kind in enumerate(kinds) if kind is Kind.LEAD]
    if reading.units is None and reading.gain is None:
        leads = [row for row in leads if in_volts[row]] or leads  # if none is, scaling them says what to give
    if leads:
        scales = {millivolts_per(units[row] or "mV") for row in leads}
        unknowns = [row for row, kind in enumerate(kinds) if kind is Kind.UNKNOWN and not named_only]
        doubtful = [row for row in unknowns if millivolts_per(units[row] or "mV") in scales - {None}]
    else:
        usable = [row for row in range(len(names)) if in_volts[row] or reading.units or reading.gain]
        leads = [row for row in usable if kinds[row] is Kind.COPY]
        leads = leads or [row for row in usable if kinds[row] in (Kind.UNKNOWN, Kind.BODY_SITE)]
        if not leads:
            raise no_lead_error(reading, names, units)
        leads, doubtful = [], leads
        reading.facts["leads"] = "no channel is named as a lead, so the voltages that could be one were taken"
        if named_only:
            reading.warn("unnamed", f"{reading.facts['leads']}; choose among them with leads=[NAME]")
    for row, (name, unit, kind) in enumerate(zip(names, units, kinds, strict=True)):
        if row not in leads and row not in doubtful:
            reading.left_out.append((name, kind.value if in_volts[row] else f"it is in {unit}, which is no voltage"))
    return [Choice(row, lead_name(names[row]), row in doubtful) for row in sorted(leads + doubtful)]


def no_lead_error(reading: Reading, names: Sequence[str], units: Sequence[str]) -> InputError:
    """The refusal of a file without a named lead. The channels that are likeliest to be one are listed first."""
    series = Counter(name.rstrip("0123456789") for name in names)
    rows = sorted(
        range(len(names)), key=lambda k: (kind_of(names[k]) is not Kind.UNKNOWN, series[names[k].rstrip("0123456789")])
    )
    listed = ", ".join(f"{names[k]} ({units[k]})" if units[k] else names[k] for k in rows)
    return InputError(
        f"{reading.path} has no channel that is named like an ECG lead; it has {listed[:300]}. "
        "To read one all the same, give leads=[NAME]"
    )


def _kinds(names: Sequence[str], units: Sequence[str]) -> list[Kind]:
    kinds = [kind_of(name) for name in names]
    lower = {name.strip().lower() for name in names}
    for row, (name, unit) in enumerate(zip(names, units, strict=True)):
        if kinds[row] is Kind.LEAD and _NO_VOLTAGE_AT_ALL.fullmatch(unit):
            kinds[row] = Kind.DERIVED
        elif re.fullmatch(r"[Cc][1-6]", name.strip()) and {"c1", "c2"} <= lower and not {"cz", "a1"} & lower:
            kinds[row] = Kind.LEAD  # Europe's names for the chest electrodes; C3 and C4 alone are an EEG's
    if _is_montage(names, kinds):
        for row, name in enumerate(names):
            if kinds[row] in (Kind.LEAD, Kind.UNKNOWN, Kind.BODY_SITE) and not _is_ecg_in_montage(name, lower):
                kinds[row] = Kind.ELECTRODE
    return kinds


def _is_montage(names: Sequence[str], kinds: Sequence[Kind]) -> bool:
    """Whether the file holds an EEG. Its makers name their electrodes freely: D1, C3 and V1 all occur."""
    others = [name.strip() for name, kind in zip(names, kinds, strict=True) if kind is Kind.OTHER]
    if sum(bool(_EEG.fullmatch(name)) for name in others) >= _MONTAGE_ELECTRODES:
        return True
    return sum(bool(_NUMBERED.fullmatch(name.strip())) for name in names) >= _MONTAGE_SERIES


def _is_ecg_in_montage(name: str, lower_names: set[str]) -> bool:
    if _ECG_WORD.search(name):
        return True
    if numbered := _NUMBERED.fullmatch(name.strip()):  # V1 is no lead if it is one of the contacts V1 to V8
        return numbered[1].lower() == "v" and ("v7" not in lower_names or "avr" in lower_names)
    return kind_of(name) is Kind.LEAD


def _row_of(reading: Reading, wanted: str, names: Sequence[str]) -> int:
    for spell in (str.strip, lead_name):
        spelt = [spell(name).lower() for name in names]
        if spell(wanted).lower() in spelt:
            return spelt.index(spell(wanted).lower())
    raise InputError(f"{reading.path}: {unknown('channel', wanted, names)}")


def distinct_names(names: Sequence[str]) -> list[str]:
    """The second ECG becomes ECG_2, and so on."""
    distinct: list[str] = []
    for name in names:
        candidate, copy = name, 1
        while candidate in distinct or (copy > 1 and candidate in names):
            copy += 1
            candidate = f"{name}_{copy}"
        distinct.append(candidate)
    return distinct


def check_plain_names(leads: Sequence[str]) -> None:
    """Refuse names that no reader gives back: empty ones, and those with control characters or outer spaces."""
    for lead in leads:
        if not lead or lead != lead.strip() or not lead.isprintable():
            raise InputError(f"a lead's name must be printable text, without spaces around it; got {lead!r:.60}")


def check_lead_names(leads: Sequence[str], form: str, longest: int) -> None:
    """Refuse names that the header of the format `form` cannot hold."""
    printable = all(len(lead) <= longest and re.fullmatch(r"[!-~]([ -~]*[!-~])?", lead) for lead in leads)
    if len(set(leads)) < len(leads) or not printable:
        raise InputError(
            f"{form} needs distinct lead names of at most {longest} printable ASCII characters; got {leads}"
        )
