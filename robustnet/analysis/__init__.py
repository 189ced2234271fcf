"""Choose a method for each question, and label the answer."""
