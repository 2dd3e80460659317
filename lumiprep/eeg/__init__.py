"""EEG: cleaning, power, components that subjects share, and their sources. A recording is an `mne.io.Raw`."""
