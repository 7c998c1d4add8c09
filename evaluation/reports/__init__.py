"""What people read after a run: pages, figures and scores."""
