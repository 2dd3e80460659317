"""EEG with NIRS: pairing the runs, aligning their clocks, and their coupling."""
