"""What components hand to each other, whatever the form of the problem."""
