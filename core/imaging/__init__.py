"""Image volumes, how one lies on another, and the stereotactic frame that is found in them."""
