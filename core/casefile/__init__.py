"""The .shotplan file: its stored types, its migrations, reading and writing."""
