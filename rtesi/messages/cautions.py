"""What must be said beside a result, wherever it is shown."""

# The figures are those of tools/evaluations/deep.py, rounded.
DEEP_CAUTION = (
    "Scalp EEG cannot tell the hippocampus from the cortex beside it. In simulations about a third of basal temporal "
    "sources were placed in it, and a fifth of its own elsewhere. A subcortical place does not show a mesial onset."
)
DEEP_IN_BRIEF = "a subcortical place cannot be told from the cortex beside it"
MEG_DETECTOR_OFF = "the seizure detector is off, since it is for EEG and this is MEG"
