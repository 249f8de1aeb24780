"""From a DataFrame or a file to a matrix. docs/tables.md has the rules as users see them.

table    named columns of *cells*, as their source holds them (table.py; frames.py for DataFrames)
reading  what a column is, and each choice that its text leaves open, such as the decimal mark (reading.py)
coding   which columns of the matrix stand for each of the table's, such as one for each category (coding.py)
term     a word or a word pair of a column of free text (tokeniser.py, terms.py)

read.py has the two ways in. `parse_for_fitting` decides each column's kind, and `parse_as_fitted` takes it from a model.
Both then hand the column to `convert`, which makes every choice in turning text into a number, a date or a duration.
Plain numbers that leave no choice open take a quicker way there, which arrow_text.py describes.
"""
