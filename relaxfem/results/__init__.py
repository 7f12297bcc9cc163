"""What a run leaves behind: fields, history, checkpoints, plots and the report."""
