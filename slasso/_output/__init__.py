"""What results share: summaries, plot helpers and the file format."""
