# Requests for `text=`, each with its right condition, or `refused` where no condition is right. Model-labelled.
# A word that stands for a number takes its typical value, as docs/generating.md lists them.

written before the parser:
  "65-year-old man with an inferior STEMI and complete heart block": {age: 65, sex: male, diagnoses: [3AVB], findings: {stemi: inferior}}
  "A normal ECG of a 30 year old woman": {age: 30, sex: female, diagnoses: [NORM]}
  "atrial fibrillation at 110 bpm": {heart_rate: 110, diagnoses: [AFIB]}
  "72F, AF with LBBB, HR 96": {age: 72, sex: female, heart_rate: 96, diagnoses: [AFIB, CLBBB]}
  "severe hyperkalaemia in a man aged 58": {age: 58, sex: male, findings: {potassium: 8}}
  "mild hyperkalemia": {findings: {potassium: 6}}
  "Hypokalaemia, K+ 2.4 mmol/L": {findings: {potassium: 2.4}}
  "potassium of 7.2 with peaked T waves": {findings: {potassium: 7.2}}
  "Type 1 Brugada pattern, 34 y/o male": {age: 34, sex: male, findings: {brugada: type1}}
  "brugada syndrome": {findings: {brugada: true}}
  "acute pericarditis with sinus tachycardia": {diagnoses: [STACH], findings: {pericarditis: true}}
  "benign early repolarization in a 22-year-old male": {age: 22, sex: male, findings: {early_repolarisation: true}}
  "Wellens' syndrome": {findings: {wellens: true}}
  "hypothermia, core temperature 28 °C, Osborn waves": {findings: {temperature: 28}}
  "moderate hypothermia": {findings: {temperature: 30}}
  "hyperacute anterior STEMI": {findings: {stemi: anterior, stage: hyperacute}}
  "anteroseptal ST-elevation myocardial infarction with 4 mm of ST elevation": {findings: {stemi: anteroseptal, st_mv: 0.4}}
  "STEMI of the posterior wall": {findings: {stemi: posterior}}
  "old inferior myocardial infarction": {diagnoses: [IMI]}
  "acute lateral MI, rate 88": {heart_rate: 88, findings: {stemi: lateral, stage: acute}}
  "Sinus rhythm, no ST elevation": {diagnoses: [SR]}
  "sinus bradycardia at 45 without AV block": {heart_rate: 45, diagnoses: [SBRAD]}
  "LVH but no atrial fibrillation or flutter": {diagnoses: [LVH]}
  "pericarditis, not a STEMI": {findings: {pericarditis: true, stemi: false}}
  "woman, 81, first-degree AV block with a PR of 260 ms": {age: 81, sex: female, pr_ms: 260, diagnoses: [1AVB]}
  "Mobitz type II second-degree AV block": {rhythm: mobitz2}
  "Wenckebach": {rhythm: wenckebach}
  "monomorphic ventricular tachycardia, 180/min": {heart_rate: 180, rhythm: vt}
  "torsades de pointes": {rhythm: torsades}
  "V-fib": {rhythm: vf}
  "Give me a junctional escape rhythm at 42 beats per minute, please": {heart_rate: 42, rhythm: junctional}
  "dual chamber paced rhythm at 70": {heart_rate: 70, rhythm: paced_dual}
  "atrial flutter with 2:1 conduction": {heart_rate: 150, diagnoses: [AFLT]}
  "SVT in a 25yo F": {age: 25, sex: female, diagnoses: [SVTAC]}
  "RBBB + LAFB": {diagnoses: [CRBBB, LAFB]}
  "incomplete right bundle-branch block": {diagnoses: [IRBBB]}
  "ventricular bigeminy": {diagnoses: [PVC, BIGU]}
  "sinus rhythm with frequent PVCs and occasional PACs": {diagnoses: [SR, PVC, PAC]}
  "WPW with a delta wave": {diagnoses: [WPW]}
  "long QT, QT 520 ms at a heart rate of 60": {heart_rate: 60, qt_ms: 520, diagnoses: [LNGQT]}
  "anterolateral ischemia": {diagnoses: [ISCAL]}
  "low voltage QRS and left atrial enlargement": {diagnoses: [LVOLT, LAO/LAE]}
  "digoxin effect in an 85-year-old lady with AF": {age: 85, sex: female, diagnoses: [DIG, AFIB]}
  "NORMAL SINUS RHYTHM\nNORMAL ECG": {diagnoses: [SR, NORM]}
  "Sinus rhythm with 1st degree A-V block\nLeft axis deviation\nAbnormal ECG": {axis_deg: -45, diagnoses: [SR, 1AVB]}
  "Atrial fibrillation with rapid ventricular response. Nonspecific ST abnormality. Abnormal ECG.": {heart_rate: 130, diagnoses: [AFIB, NST_]}
  "Vent. rate 64 BPM, PR interval 158 ms, QRS duration 142 ms, QT/QTc 440/454 ms. Sinus rhythm. Right bundle branch block": {heart_rate: 64, pr_ms: 158, qrs_ms: 142, qt_ms: 440, diagnoses: [SR, CRBBB]}
  "Sinus tachycardia; Inferior infarct, age undetermined": {diagnoses: [STACH, IMI]}
  "Minimal voltage criteria for LVH, may be normal variant": {diagnoses: [VCLVH]}
  "history of atrial fibrillation, now in sinus rhythm": {diagnoses: [SR]}
  "a female patient": {sex: female}
  "seventy-year-old gentleman, QRS axis -60 degrees, left anterior hemiblock": {age: 70, sex: male, axis_deg: -60, diagnoses: [LAFB]}
  "no left bundle branch block": {diagnoses: []}
  "accelerated idioventricular rhythm after an anterior STEMI": {rhythm: aivr, findings: {stemi: anterior}}
  "man in his 60s with LBBB": {age: 65, sex: male, diagnoses: [CLBBB]}
  "NSTEMI": refused
  "pulmonary embolism with S1Q3T3": refused
  "hypercalcaemia": refused
  "possible anterior infarct": refused
  "atrial fibrillation or flutter": refused

written after it:
  "Sinus bradycardia with sinus arrhythmia\nOtherwise normal ECG": {diagnoses: [SBRAD, SARRH]}
  "*** Poor data quality, interpretation may be adversely affected\nSinus tachycardia\nLow voltage QRS\nBorderline ECG": refused
  "Atrial fibrillation with slow ventricular response with premature ventricular or aberrantly conducted complexes": refused
  "Normal sinus rhythm\nRight bundle branch block\nLeft anterior fascicular block\n*** Bifascicular block ***\nAbnormal ECG": {diagnoses: [SR, CRBBB, LAFB]}
  "Sinus rhythm with occasional Premature ventricular complexes\nSeptal infarct , age undetermined\nAbnormal ECG": {diagnoses: [SR, PVC, ASMI]}
  "Ventricular-paced rhythm\nAbnormal ECG\nNo previous ECGs available": {rhythm: paced_ventricular}
  "Marked sinus bradycardia\nNonspecific T wave abnormality\nProlonged QT": {heart_rate: 38, diagnoses: [SBRAD, NT_, LNGQT]}
  "Sinus rhythm\nLeft ventricular hypertrophy with repolarization abnormality": {diagnoses: [SR, LVH, NST_]}
  "SINUS RHYTHM. INFERIOR INFARCT, ACUTE. ** ** ACUTE MI / STEMI ** **": {diagnoses: [SR], findings: {stemi: inferior, stage: acute}}
  "Sinus rhythm, rate 71. PR 172, QRSD 88, QT 392, QTc 426. Normal axis": {heart_rate: 71, pr_ms: 172, qrs_ms: 88, qt_ms: 392, axis_deg: 45, diagnoses: [SR]}
  "No evidence of ischaemia or infarction in a 54-year-old woman": {age: 54, sex: female, diagnoses: []}
  "AF, no PVCs, no bundle branch block": {diagnoses: [AFIB]}
  "neither LVH nor RVH, but a long PR": {diagnoses: [LPR]}
  "anterior STEMI without reciprocal changes": refused
  "Left bundle branch block is no longer present. Sinus rhythm.": {diagnoses: [SR]}
  "60 yo man, hyperkalaemia ruled out, complete heart block": {age: 60, sex: male, diagnoses: [3AVB]}
  "non-STEMI in a 70 year old": refused
  "the patient doesn't have atrial fibrillation": {diagnoses: []}
  "profound hypokalaemia with prominent U waves and ST depression": {diagnoses: [STD_], findings: {potassium: 2.2}}
  "hyperkalemia (moderate) in a woman of 66": {age: 66, sex: female, findings: {potassium: 6.8}}
  "subtle inferolateral STEMI": {findings: {stemi: inferolateral, st_mv: 0.15}}
  "severely hypothermic 40-year-old with AF": {age: 40, diagnoses: [AFIB], findings: {temperature: 26}}
  "mild hyperkalaemia and severe first degree heart block": {pr_ms: 320, diagnoses: [1AVB], findings: {potassium: 6}}
  "Cannot rule out anterior infarct, age undetermined": refused
  "?Brugada": refused
  "ST elevation, consider early repolarization, pericarditis, or injury": refused
  "pericarditis cannot be excluded": refused
  "h/o VT, currently paced at 60 bpm": {heart_rate: 60, diagnoses: [PACE]}
  "Sinus rhythm has replaced atrial flutter": {diagnoses: [SR]}
  "family history of Brugada syndrome, normal ECG": {diagnoses: [NORM]}
