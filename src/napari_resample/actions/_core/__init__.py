"""What every action is made of: subjects, their axes, and ways to change them."""
