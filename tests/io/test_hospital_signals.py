"""Gaps, breaks, strips and calibration pulses in EDF, DICOM and XML files."""

import copy
from dataclasses import replace

import edfio
import numpy as np
import pydicom
import pytest
import sample_files as samples
from fixtures import ecg
from sample_files import PERSON, save

import ecgsynth
from ecgsynth import LEADS, InputError, Record

SIGNAL = samples.twelve(500, 10)


def assert_close(signal, expected, step=0.005):
    np.testing.assert_allclose(signal, expected, atol=step)  # NaN must be in the same places


def dicom_of(path, *groups):
    """groups: (rows of LEADS, their values in mV, other attributes), in steps of 2.5 µV."""
    dataset = pydicom.dcmread(samples.dicom_record(path, SIGNAL[:, :20]))
    template, dataset.WaveformSequence = dataset.WaveformSequence[1], []
    for rows, values, fields in groups:
        group = copy.deepcopy(template)
        group.ChannelDefinitionSequence = [group.ChannelDefinitionSequence[row] for row in rows]
        for definition in group.ChannelDefinitionSequence:
            definition.ChannelBaseline = "0"
        group.NumberOfWaveformChannels, group.NumberOfWaveformSamples = values.shape
        group.WaveformData = np.round(400 * values.T).astype("<i2").tobytes()
        if "padding" in fields:
            group.add_new("WaveformPaddingValue", "OW", np.array(fields["padding"], "<i2").tobytes())
        group.update({key: value for key, value in fields.items() if key != "padding"})
        dataset.WaveformSequence.append(group)
    dataset.save_as(path)
    return path


@pytest.mark.filterwarnings("ignore:.*only gaps")
def test_dicom_strips_share_one_time_axis(tmp_path):
    expected = np.full_like(SIGNAL, np.nan)
    groups = [(range(12), SIGNAL[:, :600] + 1, {"WaveformOriginality": "DERIVED", "MultiplexGroupTimeOffset": 0})]
    for k in range(4):
        place = slice(3 * k, 3 * k + 3), slice(1250 * k, 1250 * k + 1250)
        expected[place] = SIGNAL[place]
        groups.append((range(3 * k, 3 * k + 3), SIGNAL[place], {"MultiplexGroupTimeOffset": 2500 * k}))
    expected[1] = SIGNAL[1]
    record = ecgsynth.read(path := dicom_of(tmp_path / "a.dcm", *groups, ([1], SIGNAL[1:2], {})))
    assert record.leads == LEADS
    assert_close(record.signal, expected)
    assert_close(ecgsynth.read(path, start=2, seconds=4).signal, expected[:, 1000:3000])


def test_dicom_strips_of_one_length_may_differ_in_rate(tmp_path):
    groups = (range(6), SIGNAL[:6], {}), (range(6, 12), SIGNAL[6:, ::2], {"SamplingFrequency": 250})
    record = ecgsynth.read(dicom_of(tmp_path / "a.dcm", *groups))
    assert (record.leads, record.fs) == (LEADS, 500)
    assert_close(record.signal[:, ::2], SIGNAL[:, ::2])


def test_a_short_dicom_strip_without_a_time_is_refused(tmp_path):
    path = dicom_of(tmp_path / "a.dcm", ([1], SIGNAL[1:2], {}), ([6], SIGNAL[6:7, :1250], {}))
    with pytest.raises(InputError, match="does not say when each was recorded"):
        ecgsynth.read(path)
    assert ecgsynth.read(path, leads=["V1"]).seconds == 2.5


@pytest.mark.parametrize("noise", [0, 0.01])
def test_dicom_padding_of_zero_leaves_true_zeros(tmp_path, noise):
    signal = np.round(400 * (samples.lead(500, 10) + np.random.default_rng(0).normal(0, noise, (2, 5000)))) / 400
    signal[1, 3699], signal[1, 3700:] = 0.5, 0
    assert (signal[0] == 0).sum() > 100
    record = ecgsynth.read(dicom_of(tmp_path / "a.dcm", ([0, 1], signal, {"padding": 0})))
    signal[1, 3700:] = np.nan
    assert_close(record.signal, signal)


def test_one_sample_of_dicom_padding_far_from_the_signal_is_a_gap(tmp_path):
    signal = SIGNAL[1:2].copy()
    signal[0, 7] = 8000 / 400
    record = ecgsynth.read(dicom_of(tmp_path / "a.dcm", ([1], signal, {"padding": 8000})))
    assert np.flatnonzero(np.isnan(record.signal)).tolist() == [7]


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(("start", "mv"), [(5150, 1), (5350, 1), (5350, 0.5)])
def test_philips_calibration_pulse_is_cut_off(tmp_path, compressed, start, mv):
    signal = np.pad(SIGNAL, ((0, 0), (0, 500)))
    signal[:, start : start + 100] = mv
    path = save(tmp_path / "a.xml", samples.philips_xml(signal, compressed=compressed))
    assert_close(ecgsynth.read(path).signal, SIGNAL)
    assert_close(ecgsynth.read(path, start=9).signal, SIGNAL[:, 4500:])


def test_a_calibration_pulse_elsewhere_is_a_gap(tmp_path):
    signal = SIGNAL.copy()
    signal[:, 20:120] = 1
    record = ecgsynth.read(save(tmp_path / "a.xml", samples.philips_xml(signal, compressed=False)))
    signal[:, 20:120] = np.nan
    assert_close(record.signal, signal)


@pytest.mark.parametrize("make", [samples.muse_xml, samples.philips_xml])
@pytest.mark.parametrize("encoding", ["Shift_JIS", "GB2312", "EUC-KR", "Big5"])
def test_xml_in_an_east_asian_encoding(tmp_path, make, encoding):
    body = make(SIGNAL[:, :1000]).partition("?>")[2].replace(PERSON[0], "山田表")
    path = save(tmp_path / "a.xml", f'<?xml version="1.0" encoding="{encoding}"?>{body}'.encode(encoding))
    assert_close(ecgsynth.read(path).signal, SIGNAL[:, :1000])


def test_hl7_aecg_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="is HL7 aECG, which is not read"):
        ecgsynth.read(save(tmp_path / "a.xml", '<AnnotatedECG xmlns="urn:hl7-org:v3"/>'))


def edf_at_times(path, *times):
    data = samples.edf_record(path, [("ECG", "mV", samples.lead(128))]).read_bytes()
    data = data.replace(b"EDF+C", b"EDF+D").replace(b"BDF+C", b"BDF+D")
    for record in (3, 2):
        data = data.replace(b"+%d\x14\x14\0\0\0" % record, (b"+%g\x14\x14" % times[record - 2]).ljust(7, b"\0"))
    return save(path, data)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
@pytest.mark.filterwarnings("ignore:.*only gaps")
def test_breaks_in_an_edf_are_gaps(tmp_path, name):
    lead = samples.lead(128)
    assert_close(ecgsynth.read(edf_at_times(tmp_path / name, 2, 3)).signal[0], lead)
    path = edf_at_times(tmp_path / name, 5, 6.5)
    expected = np.r_[lead[:256], np.full(384, np.nan), lead[256:384], np.full(64, np.nan), lead[384:]]
    assert_close(ecgsynth.read(path).signal[0], expected)
    for start, stop in ((1.5, 5.5), (3, 4), (4, 7)):
        part = ecgsynth.read(path, start=start, seconds=stop - start)
        assert_close(part.signal[0], expected[round(128 * start) : round(128 * stop)])
    with pytest.raises(InputError, match="data records overlap"):
        ecgsynth.read(edf_at_times(tmp_path / name, 5, 4))


def test_an_edf_without_a_range_is_read_with_a_gain(tmp_path):
    counts = np.round(1200 * samples.lead(250)).astype(np.int16)
    signal = edfio.EdfSignal.from_digital(counts, 250, label="ECG", physical_range=(-777, 777))
    edfio.Edf([signal]).write(path := tmp_path / "a.edf")
    save(path, path.read_bytes().replace(b"-777    777     ", b"0       0       "))
    with pytest.raises(InputError, match=r"empty range.*give gain="):
        ecgsynth.read(path)
    assert_close(ecgsynth.read(path, gain=1000, baseline=0).signal[0], 1.2 * samples.lead(250), 0.001)


@pytest.mark.parametrize(("name", "read"), [("a.edf", edfio.read_edf), ("a.bdf", edfio.read_bdf)])
def test_other_programs_see_our_gaps_as_annotations_at_the_baseline(tmp_path, name, read, monkeypatch):
    monkeypatch.setattr("ecgsynth.io.common.record_source._BLOCK_VALUES", 12 * 700)
    signal = ecg().signal.copy()
    signal[:, 500:1500] = signal[6, 4000:4250] = np.nan
    ecgsynth.write(replace(ecg(), signal=signal), tmp_path / name)
    theirs = read(tmp_path / name)
    assert_close([one.data for one in theirs.signals], np.nan_to_num(signal), 0.001)
    assert theirs.annotations[1:] == ((1, 2, "gap"), (8, 0.5, "gap@@V1"))
    assert_close(ecgsynth.read(tmp_path / name, start=2.5, leads=["V1"]).signal[0], signal[6, 1250:], 0.001)


def test_an_earlier_releases_gap_is_still_a_gap(tmp_path):
    ecgsynth.write(ecg(), path := tmp_path / "a.edf")
    data = bytearray(path.read_bytes().replace(b'"gaps": false', b'"gaps":  true'))
    data[256 * 14 : 256 * 14 + 4] = np.full(2, -32768, "<i2").tobytes()
    assert np.flatnonzero(np.isnan(ecgsynth.read(save(path, bytes(data))).signal)).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("fs", "length", "padding"), [(500, 5150, 0), (500, 5003, 0), (360, 3708, 0), (250, 75, 0), (360, 3709, 8)]
)
def test_our_edf_is_padded_only_if_no_data_record_fits(tmp_path, fs, length, padding):
    ecgsynth.write(Record([samples.lead(fs, length / fs)], fs, ("II",)), tmp_path / "a.edf")
    theirs = edfio.read_edf(tmp_path / "a.edf")
    assert (theirs.signals[0].sampling_frequency, len(theirs.signals[0].data)) == (fs, length + padding)
    assert [note.text for note in theirs.annotations[1:]] == ["padding"] * bool(padding)
    assert ecgsynth.read(tmp_path / "a.edf").signal.shape == (1, length)


@pytest.mark.parametrize("suffix", [".dcm", ".edf", ".bdf", ".hea"])
@pytest.mark.parametrize("name", ["@SUM(A1)", "#x", "a\\b", "=1", "a@@b", "007", "EDF Annotations", "BDF Annotations"])
def test_an_odd_lead_name_reads_back_or_is_refused(tmp_path, suffix, name):
    record = Record([samples.lead(500), np.r_[np.nan, samples.lead(500)[1:]]], 500, ("II", name))
    path = tmp_path / f"a{suffix}"
    if (suffix, name) == (".dcm", "a\\b") or (suffix in (".edf", ".bdf") and "Annotations" in name):
        with pytest.raises(InputError, match="name"):
            ecgsynth.write(record, path)
        assert not list(tmp_path.iterdir())
    else:
        ecgsynth.write(record, path)
        assert ecgsynth.read(path).leads == record.leads
        assert_close(ecgsynth.read(path).signal, record.signal)
