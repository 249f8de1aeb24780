"""The encoder of tables and text. Start at encoder.py; docs/tables.md has the rules as users see them.

table    named columns of *cells*, as their source holds them (table.py; frames.py for DataFrames)
place    a column's position in X or in a table
reading  a column's type, and each choice that its text leaves open, such as the decimal mark (reading.py)
coding   which *coded* columns of the matrix stand for each column of X, as in dummy coding (coding.py)
term     a word or a word pair of a column of free text (terms.py)

A table becomes a matrix in two steps, in fitting and for new rows alike. parse.py turns its cells into numbers, dates
and categories, through `convert`, which makes every choice. encode.py turns those into the coded columns.
"""
