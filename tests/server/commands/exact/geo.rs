//! Places.

use super::check;

#[test]
fn places_keep_their_coordinates_to_a_fraction_of_a_meter() {
    check(
        r"
        GEOADD g 13.361389 38.115556 Palermo 15.087269 37.502669 Catania => :2
        ZSCORE g Palermo => $16 3479099956230698
        GEOPOS g Catania none => *2 *2 $20 15.08726745843887329 $20 37.50266842333162032 *-1
        GEOHASH g Palermo none => *2 $11 sqc8b49rny0 $-1
        GEODIST g Palermo Catania km => $8 166.2742
        GEODIST g Palermo none => $-1
        GEODIST g Palermo Catania yd => -ERR unsupported unit provided. please use M, KM, FT, MI
        GEOADD g XX CH 13 38 Palermo 14 38 new => :1
        GEOADD g NX XX 13 38 Palermo => -ERR syntax error
        GEOADD g 0 86 north => -ERR invalid longitude,latitude pair 0.000000,86.000000
        GEOADD g 1 2 a 3 => -ERR syntax error
        ",
    );
}

#[test]
fn searches_take_circles_and_boxes() {
    check(
        r"
        GEOADD g 13.361389 38.115556 Palermo 15.087269 37.502669 Catania 17.241510 38.788135 corner => :3
        GEORADIUS g 15 37 200 km => *2 $7 Palermo $7 Catania
        GEORADIUS_RO g 15 37 200 km WITHHASH WITHDIST COUNT 1 => *1 *3 $7 Catania $7 56.4413 :3479447370796909
        GEOSEARCH g FROMLONLAT 15 37 BYBOX 400 400 km DESC => *3 $6 corner $7 Palermo $7 Catania
        GEOSEARCH g FROMMEMBER Palermo BYRADIUS 0 m WITHCOORD => *1 *2 $7 Palermo *2 $20 13.36138933897018433 $20 38.11555639549629859
        GEORADIUSBYMEMBER g Catania 110 mi STORE near => :2
        GEOSEARCHSTORE near g FROMMEMBER Catania BYRADIUS 1 m STOREDIST => :1
        ZRANGE near 0 -1 WITHSCORES => *2 $7 Catania $1 0
        GEOSEARCHSTORE near none FROMMEMBER x BYRADIUS 1 m => :0
        EXISTS near => :0
        GEOADD edge 179.9 0 west -179.95 0 east => :2
        GEOSEARCH edge FROMLONLAT 179.99 0 BYRADIUS 20 km ASC => *2 $4 east $4 west
        GEOSEARCH edge FROMLONLAT 0 0 BYRADIUS inf km COUNT 9223372036854775807 DESC => *2 $4 east $4 west
        ",
    );
}

#[test]
fn searches_say_what_is_wrong_with_them() {
    check(
        r"
        GEOADD g 15 37 a => :1
        GEOSEARCH g FROMMEMBER b BYRADIUS 1 m => -ERR could not decode requested zset member
        GEOSEARCH g FROMMEMBER a FROMLONLAT 1 1 BYRADIUS 1 m => -ERR syntax error
        GEOSEARCH g BYBOX 1 1 m ASC => -ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for GEOSEARCH
        GEOSEARCH g FROMLONLAT 1 1 ASC WITHDIST => -ERR exactly one of BYRADIUS and BYBOX can be specified for GEOSEARCH
        GEOSEARCH g FROMMEMBER a BYBOX 1 -1 m => -ERR height or width cannot be negative
        GEORADIUS g 15 37 far m => -ERR need numeric radius
        GEORADIUS g 15 37 1 m ANY => -ERR the ANY argument requires COUNT argument
        GEORADIUS g 15 37 1 m COUNT 0 => -ERR COUNT must be > 0
        GEORADIUS g 15 37 1 m WITHDIST STORE out => -ERR STORE option in GEORADIUS is not compatible with WITHDIST, WITHHASH and WITHCOORD options
        GEORADIUS_RO g 15 37 1 m STORE out => -ERR syntax error
        COMMAND GETKEYS GEORADIUS g 15 37 1 m STOREDIST out => *2 $1 g $3 out
        ",
    );
}
