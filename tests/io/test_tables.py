from unroom.io.tables import read_table


def test_a_stray_byte_spoils_only_its_own_cell(tmp_path):
    (tmp_path / "takes.csv").write_bytes("recording\nZoé à Köln.wav\n".encode() + b"caf\xe9.wav\n")
    table = read_table(tmp_path / "takes.csv", ["recording"])
    assert [cells for _, cells in table.rows] == [["Zoé à Köln.wav"], ["caf\ufffd.wav"]]
    assert "not UTF-8" in table.warnings[0]
