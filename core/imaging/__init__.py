"""Image volumes, and how one lies on another."""
