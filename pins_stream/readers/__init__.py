"""A reader for each format of users' files. `detect.read` picks one, and each gives a `Source`."""
