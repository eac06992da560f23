"""Data only: machines, protocols, the brainstem's label, the theme and the icon."""
