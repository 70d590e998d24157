"""What mixrank assumes of the data. `recognition.py` acts on signs, and `doubts.py` warns."""
