"""The search for the shots of one lesion, or of a few neighbours, judged by their dose."""
