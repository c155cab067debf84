"""Small problems, each solved and certified within one compiled call, and many to a call."""
