"""The one place where input is checked and wrapped."""
