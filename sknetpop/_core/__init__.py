"""What every layer builds on: validation, encoding, base estimators, random streams and storage.

The whole subpackage is private, so its modules have plain names and any layer may import them.
Read ``base`` first. Data come in through ``validation`` and ``weights``, become integer codes in
``encoding``, and reach compiled code as the structs of ``flat``. ``graphs`` reads networks, and
``storage`` is the file format of saved models.
"""
