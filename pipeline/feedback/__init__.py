"""What the user is told while work goes on."""
