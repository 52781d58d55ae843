"""What every result shares on its way out: files, progress bars and plot styles."""
