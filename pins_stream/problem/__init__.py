"""The problem: made once from the user's inputs, then checked, planned for and solved."""
