/* A stand-in for ViALUX's ALP-4 library, whose controllers have the serial numbers 7001, 7002, ...
 *
 * A call that breaks a rule of the API fails, and is counted in `broken`. No time passes: a start
 * shows each picture in turn and calls `on_pulse` for it. The controller then stays active, and its
 * sequence locked, until it is halted. While `endless` is set, the test sends the pulses itself.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#define DEVICES 2
#define SEQUENCES 64
typedef uint32_t ID;
typedef struct {
    int pictures, format, wanted_mode, mode, first, last, picture_us, delay_us, width_us;
    uint8_t **mirrors;
} Sequence;
typedef struct { int open, low, playing, stopping; Sequence sequences[SEQUENCES]; } Device;

int controllers, type, memory, unplugged, fails_with, slow_halt;           /* the test sets these */
int opened, allocated, broken, calls, endless, picture_us, rising_us, falling_us, dark_phase;
char log_text[512];
uint8_t shown[2560 * 1600];
void (*on_pulse)(void);
static Device devices[DEVICES];

static int width(void) { return type == 2 ? 1400 : type == 8 ? 2560 : type == 12 ? 1280 : type == 4 ? 1024 : 1920; }
static int height(void) { return type == 2 ? 1050 : type == 8 ? 1600 : type == 12 ? 800 : type == 4 ? 768 : type == 7 ? 1200 : 1080; }
static int refuse(int code) { broken++; return code; }
static int shortest(Sequence *s) { return s->mode == 2106 ? 44 : 88; }
static void drop(Sequence *s) {
    for (int i = 0; i < s->pictures; i++) free(s->mirrors[i]);
    free(s->mirrors);
    allocated -= s->pictures;
    memset(s, 0, sizeof *s);
}
static void note(const char *name) {
    size_t used = strlen(log_text);
    snprintf(log_text + used, sizeof log_text - used, "%s ", name + 3);
    calls++;
}
void clear_log(void) { log_text[0] = 0; }
void reset(void) {
    for (int d = 0; d < DEVICES; d++) for (int s = 0; s < SEQUENCES; s++) drop(&devices[d].sequences[s]);
    memset(devices, 0, sizeof devices);
    controllers = 1, type = 4, memory = 2000, on_pulse = NULL;
    unplugged = fails_with = slow_halt = opened = allocated = broken = calls = endless = 0;
    clear_log();
}

/* Ids have their top bit set, so that a signed or a 64-bit binding would show. */
#define DEVICE \
    note(__func__); \
    if (id - 0x80000000u >= DEVICES || !devices[id - 0x80000000u].open) return refuse(1003); \
    Device *d = &devices[id - 0x80000000u]
#define ONLINE DEVICE; if (unplugged) return 1012; if (fails_with) return fails_with
#define SEQUENCE \
    ONLINE; \
    if (sequence - 1 >= SEQUENCES || !d->sequences[sequence - 1].pictures) return refuse(1005); \
    Sequence *s = &d->sequences[sequence - 1]

int32_t AlpDevAlloc(int32_t serial, int32_t flags, ID *id) {
    note(__func__);
    if (flags) return refuse(1005);
    for (int i = 0; i < controllers; i++) {
        if (serial ? serial != 7001 + i : devices[i].open) continue;
        if (devices[i].open) return 1004;
        devices[i].open = 1, devices[i].low = 0, opened++, *id = 0x80000000u + i;
        return 0;
    }
    return 1001;
}
int32_t AlpDevInquire(ID id, int32_t what, int32_t *value) {
    ONLINE;
    switch (what) {
    case 2000: *value = 7001 + (d - devices); return 0;
    case 2003: *value = memory - allocated; return 0;
    case 2021: *value = type; return 0;
    case 2057: *value = height(); return 0;
    case 2058: *value = width(); return 0;
    }
    return refuse(1005);
}
int32_t AlpDevControl(ID id, int32_t what, int32_t value) {
    ONLINE;
    if (d->playing) return refuse(1002);
    if (what != 2004 || (value != 2006 && value != 2007)) return refuse(1005);
    d->low = value == 2007;
    return 0;
}
int32_t AlpDevHalt(ID id) {
    ONLINE;
    if (d->playing) d->stopping = slow_halt;
    if (!d->stopping) d->playing = endless = 0;
    return 0;
}
int32_t AlpDevFree(ID id) {
    DEVICE;
    if (d->playing && !unplugged) return refuse(1002);
    for (int s = 0; s < SEQUENCES; s++) {
        if (d->sequences[s].pictures && !unplugged) broken++; /* allowed, but we free our own */
        drop(&d->sequences[s]);
    }
    d->open = d->playing = 0, opened--;
    return 0;
}

int32_t AlpSeqAlloc(ID id, int32_t planes, int32_t pictures, ID *sequence) {
    ONLINE;
    if (planes != 1 || pictures < 1) return refuse(1005);
    for (int i = 0; i < SEQUENCES && pictures <= memory - allocated; i++) {
        if (d->sequences[i].pictures) continue;
        d->sequences[i] = (Sequence){pictures, 0, 2105, 2105, 0, pictures - 1, 33334, 0, 33000, calloc(pictures, sizeof(void *))};
        allocated += pictures, *sequence = i + 1;
        return 0;
    }
    return 1007;
}
int32_t AlpSeqControl(ID id, ID sequence, int32_t what, int32_t value) {
    SEQUENCE;
    if (what == 2101 && value >= 0 && value <= s->last) s->first = value;
    else if (what == 2102 && value >= s->first && value < s->pictures) s->last = value;
    else if (what == 2104 && (value == 2105 || value == 2106)) s->wanted_mode = value;
    else if (what == 2110 && value >= 0 && value <= 2) s->format = value;
    else return refuse(1005);
    return 0;
}
int32_t AlpSeqTiming(ID id, ID sequence, int32_t lit, int32_t picture, int32_t delay, int32_t pulse, int32_t trigger_delay) {
    SEQUENCE;
    s->mode = s->wanted_mode;
    if (lit || trigger_delay || picture < shortest(s) || picture > 10000000) return refuse(1005);
    if (delay < 0 || delay > 130000 || pulse < 0 || pulse >= picture) return refuse(1005);
    s->picture_us = picture, s->delay_us = delay, s->width_us = pulse ? pulse : picture / 2;
    return 0;
}
int32_t AlpSeqInquire(ID id, ID sequence, int32_t what, int32_t *value) {
    SEQUENCE;
    if (what != 2211 && what != 2213) return refuse(1005);
    *value = what == 2211 ? shortest(s) : 10000000;
    return 0;
}
int32_t AlpSeqPut(ID id, ID sequence, int32_t offset, int32_t count, uint8_t *data) {
    SEQUENCE;
    int w = width(), h = height();
    int row = s->format < 2 ? w : w == 1024 ? 128 : w == 1400 ? 176 : w == 1920 ? 256 : w == 2560 ? 320 : 0;
    if (d->playing == sequence) return refuse(1008);
    if (!data) return refuse(1006);
    if (!count) count = s->pictures;
    if (!row || offset < 0 || count < 0 || offset + count > s->pictures) return refuse(1005);
    for (int i = offset; i < offset + count; i++) {
        uint8_t *out = s->mirrors[i] = realloc(s->mirrors[i], w * h);
        for (int y = 0; y < h; y++, data += row, out += w) {
            if (s->format < 2) for (int x = 0; x < w; x++) out[x] = s->format ? data[x] & 1 : data[x] >> 7;
            else for (int x = 0; x < w; x++) out[x] = data[(w == 1400) + (x >> 3)] >> (7 - (x & 7)) & 1;
        }
    }
    return 0;
}
int32_t AlpSeqFree(ID id, ID sequence) {
    SEQUENCE;
    if (d->playing == sequence) return refuse(1008);
    drop(s);
    return 0;
}

int32_t AlpProjControl(ID id, int32_t what, int32_t value) {
    ONLINE;
    return d->playing ? refuse(1002) : what == 2300 && value == 2301 ? 0 : refuse(1005);
}
int32_t AlpProjInquire(ID id, int32_t what, int32_t *value) {
    ONLINE;
    if (what != 2400) return refuse(1005);
    if (d->stopping > 0 && !--d->stopping) d->playing = endless = 0;
    *value = d->playing ? 1200 : 1201;
    return 0;
}
static int32_t play(Device *d, Sequence *s, int for_ever) {
    if (d->playing) return refuse(1002); /* the real library would queue it, and start it late */
    for (int i = s->first; i <= s->last; i++) if (!s->mirrors[i]) return refuse(1005);
    /* The pulse starts delay_us BEFORE its picture. The edges are in microseconds after the picture. */
    int begins = -s->delay_us, ends = begins + s->width_us;
    rising_us = d->low ? ends : begins, falling_us = d->low ? begins : ends;
    picture_us = s->picture_us, dark_phase = s->mode != 2106, d->playing = s - d->sequences + 1;
    for (int i = s->first; i <= s->last; i++) {
        memcpy(shown, s->mirrors[i], width() * height());
        if (on_pulse && !for_ever) on_pulse();
    }
    endless = for_ever;
    return 0;
}
int32_t AlpProjStart(ID id, ID sequence) { SEQUENCE; return play(d, s, 0); }
int32_t AlpProjStartCont(ID id, ID sequence) { SEQUENCE; return play(d, s, 1); }
void lose_power(void) { devices[0].playing = endless = 0; }
