"""From a case's files to its results, for one case or for a folder of them."""
