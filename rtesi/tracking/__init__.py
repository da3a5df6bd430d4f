"""Stages that watch the cleaned EEG and say what is happening in it."""
