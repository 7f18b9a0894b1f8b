"""The bootstrap: resampling, fast refits, and summaries of any size."""
