"""What must be said beside a result, wherever it is shown."""

DEEP_CAUTION = (
    "The scalp tells a deep source from the cortex over it only poorly: one in the hippocampus is often placed in the "
    "temporal cortex, and the reverse. A subcortical place is no evidence of a mesial onset."
)
DEEP_IN_BRIEF = "a deep place cannot be told reliably from the cortex over it"
MEG_DETECTOR_OFF = "the seizure detector is off, since it is for EEG and this is MEG"
