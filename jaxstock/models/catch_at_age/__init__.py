"""A statistical catch-at-age model, after ASAP (Legault and Restrepo 1998)."""
