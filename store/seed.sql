INSERT INTO gifts (issuer, subject, title, recipient, notes) VALUES
    ('', 'alice', 'Pour-over coffee set', 'Dad', 'Ceramic, not plastic'),
    ('', 'alice', 'Star map print', 'Maya', 'The sky on her birthday'),
    ('', 'alice', 'Sourdough class', 'Sam', 'A Saturday morning one'),
    ('', 'bob', 'Trail running vest', 'Alice', 'Keep it a surprise'),
    ('', 'bob', 'Watercolour travel kit', 'Mum', 'With a water brush');
