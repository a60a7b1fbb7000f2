"""The national networks' other headers, under the labels that public writers and files show."""

import numpy as np
import pytest

from tests.labsync.formats import texts
from tests.labsync.formats.test_dialects import read
from tests.labsync.formats.texts import GAL, ORIGIN, START, Told
from tests.support import codes

RENAC_LONG = """#Red Nacional de Acelerógrafos (RENAC) Ecuador - IG-EPN
#Teléfonos: 0 ; 0 Fax: 0
#Nombre de la estación: TEST
#Coordenadas de la estación: -0.50 Lat, -79.00 Lon
#Modelo del acelerógrafo: CMG-5TD
#Frecuencia de muestreo: 100
#Código Evento: igepn2018aaaa
#Fecha/Hora del Sismo (yyyy-mm-dd HH:MM:SS): 2018-06-30 02:10:00.000
#Magnitud del Sismo: 5.5
#Coordenadas del Sismo: -1.000 Lat, -79.100 Lon
#Componente: HNE
#Hora de la primera muestra: 2018-06-30 02:10:12.000 (UTC)
#Número total de muestras: 200
#Unidades: cm/s^2
#Tipo de filtro: bandpass butterworth, 4 poles, lfc: {low} [Hz.], hfc: {high} [Hz.]
########
"""
RENAC_SHORT = """#Archivo de aceleracion (RENAC) Ecuador
#Codigo Evento: igepn2018aaaa
#Tiempo de referencia del archivo: 2018-06-30 02:10:12.000
#Estacion: TEST
#Componente: HNE
#Frecuencia de muestreo (Hz): 100
#Latitud, longitud de la Estacion: -0.50, -79.00
#Tiempo de Origen del Evento: 2018-06-30 02:10:00.000
#Latitud, longitud del Evento: -1.00, -79.10
#Magnitud del Evento: 5.5
#Unidades: cm/s^2
#Tipo de filtro: bandpass butterworth, 4 poles, lfc: {low}, hfc: {high}
#
"""
IGP = """1. ESTACION SISMICA
NOMBRE  : Un lugar
CODIGO  : TEST
LATITUD : -12.0
LONGITUD: -75.0
2. SISMO
FECHA LOCAL     : 2018/06/29
HORA LOCAL      : 21:10:00
LATITUD         : -12.5
LONGITUD        : -75.1
MAGNITUD        : M5.5
DIST. EPICENTRAL: 56 km
3. REGISTRO DE ACELERACION
TIEMPO DE INICIO   : 2018/06/30 02:10:12 UTC
NUMERO DE MUESTRAS : 200
MUESTREO           : 100.0 muestras/segundo
UNIDADES           : cm/s2
PGA                : 20.0000  20.0000  20.0000
   Z   N   E
"""


@pytest.mark.parametrize("head", [RENAC_LONG, RENAC_SHORT])
@pytest.mark.parametrize("band", [(0.1, 25), None])
def test_renacs_later_headers(head, band):
    low, high = band or ("-Inf", "-Inf")
    rows = np.r_[GAL, [np.nan] * 4].reshape(-1, 6)
    body = "".join(" ".join(f"{gal:f}" for gal in row).replace("nan", "NaN") + "\n" for row in rows)
    record = read((head.format(low=low, high=high) + body).replace("\n", "\r").encode("latin-1"))
    assert (record.format, record.station, record.start) == ("renac", "TEST", START)
    assert (record.latitude, record.longitude, record.findings) == (-0.5, -79, ())
    origin = record.origin
    assert (origin.time, origin.latitude, origin.longitude) == (ORIGIN, -1, -79.1)
    assert (origin.magnitude, record.corrected, record.band_hz) == (5.5, bool(band), band)
    assert record.channels[0].gal == pytest.approx(GAL, abs=1e-6)


@pytest.mark.parametrize(("factor", "found"), [(1, set()), (10, {"text.peak_mismatch"})])
def test_igps_earthquake_is_local_and_its_peaks_are_checked(factor, found):
    record = read(IGP + Told(factor=factor).rows(copies=3))
    assert (record.station, record.start, record.origin.time) == ("TEST", START, ORIGIN)
    assert (record.latitude, record.origin.latitude, codes(record.findings)) == (-12, -12.5, found)


def test_a_label_that_names_its_station_under_a_numbered_title():
    head = (
        "1. LA ESTACIÓN\nCÓDIGO DE LA ESTACIÓN: TEST\n2. EL REGISTRO\n"
        "HORA DE REGISTRO: 2018-06-30 02:10:12\nUNIDADES: gal\nt NS\n"
    )
    record = read(head + Told().rows(timed=True))
    assert (record.station, record.start) == ("TEST", START)


def test_a_rate_in_the_intervals_place_is_shown_by_the_duration():
    intact = texts.sgc(Told())
    text = intact.replace("(SEGUNDOS): 0.01", "(SEGUNDOS): 100.0\nDURACION (SEGUNDOS): 2")
    record = read(text)
    assert record.sample_rate == 100
    assert "text.header_mismatch" in codes(record.findings)


def test_an_asa_position_that_cannot_be_read_is_named():
    record = read(texts.asa(Told()).replace("99.0 LONG. W", "99.0", 1))
    assert (record.latitude, codes(record.findings)) == (None, {"asa.place"})


def test_a_longitude_is_no_recorders_model():
    record = read(texts.v1(Told()).replace("ETNA", ""))
    assert (record.instrument, record.serial, record.longitude) == ("", "12", -99)
