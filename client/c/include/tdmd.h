/* Carries calls over the timeslots of a running tdmd. Link with -ltdmd.
 *
 * A function that returns int gives a negative errno value on failure, and tdmd_last_error()
 * then has the cause and the remedy:
 *   ENOENT    no daemon            ENOTCONN  the daemon has gone    EBUSY   in use
 *   ENXIO     no such channel, or it is not configured              EACCES  no right
 *   EPROTO    versions differ      EAGAIN    transmit queue full    ENOSPC  a limit
 *   EINVAL    a wrong argument     ENOTSUP, ENODATA (no tone zone), EIO
 *
 * Any thread may use a client. A channel is for one thread at a time.
 * Every structure begins with its size, so that later releases can make it longer: start from
 * its TDMD_*_INIT. Expect kinds of event and tone that this header does not list.
 */
#ifndef TDMD_H
#define TDMD_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct tdmd_client tdmd_client;
typedef struct tdmd_channel tdmd_channel;

enum tdmd_format {
    TDMD_ALAW = 1,
    TDMD_MULAW = 2,
    TDMD_LINEAR = 3,        /* 16-bit little-endian */
    TDMD_CLEAR = 4,         /* the line's octets, bit for bit */
    TDMD_HDLC = 5,          /* one frame, without its check sequence */
    TDMD_RAW_HDLC = 6,      /* one frame; no check sequence is added or checked */
    TDMD_COMFORT_NOISE = 7, /* RFC 3389; for sending only */
    TDMD_LINE_LAW = 8       /* G.711 in whichever law the line uses */
};

enum tdmd_switch { TDMD_AS_CONFIGURED = 0, TDMD_ON = 1, TDMD_OFF = 2 };

/* Zero gives each field its default. */
struct tdmd_options {
    uint32_t size;
    uint32_t format;          /* of received packets; A-law */
    uint32_t packet_ms;       /* of received packets, 1 to 60; 20 */
    uint32_t queued;          /* send packets back to back, without the jitter buffer */
    uint32_t echo_canceller;  /* enum tdmd_switch */
    uint32_t nlp;             /* enum tdmd_switch */
    uint32_t tail_ms;         /* 16 to 256; the daemon's */
    uint32_t ring_bytes;      /* room for packets each way, up to 65536; 8192 */
    uint32_t max_frame_bytes; /* up to 8192; 1024 */
    uint32_t in_step;         /* end packets when the span's other such channels do, for fewer
                                 wake-ups; the first is filled up at its start with silence */
};
#define TDMD_OPTIONS_INIT {sizeof(struct tdmd_options), 0, 0, 0, 0, 0, 0, 0, 0, 0}

struct tdmd_packet {
    uint32_t size;
    uint32_t format;
    uint32_t sequence;  /* counts packets, in 16 bits */
    uint32_t timestamp; /* of the first sample, at 8 kHz */
    uint32_t source;    /* a new value starts a new sequence and time base, as RTP's SSRC does */
    uint32_t marker;    /* the start of a talkspurt */
    const void *payload;
    size_t length;
};
#define TDMD_PACKET_INIT {sizeof(struct tdmd_packet), 0, 0, 0, 0, 0, NULL, 0}

/* The comment on each kind says what its value is. */
enum tdmd_event_kind {
    TDMD_EVENT_ALARMS = 1,         /* enum tdmd_alarm, or 0 */
    TDMD_EVENT_MODE = 2,           /* enum tdmd_mode */
    TDMD_EVENT_TONE = 3,           /* enum tdmd_tone */
    TDMD_EVENT_DIGIT_BEGIN = 4,    /* the key's character */
    TDMD_EVENT_DIGIT_END = 5,      /* the same */
    TDMD_EVENT_ECHO_CANCELLER = 6, /* 0 when the tone disabler turns it off, 1 when back on */
    TDMD_EVENT_NLP = 7,            /* the same */
    TDMD_EVENT_FRAME_ERROR = 8,    /* enum tdmd_frame_error */
    TDMD_EVENT_LINE = 9,           /* enum tdmd_line_event */
    TDMD_EVENT_PULSE_DIGIT = 10,   /* the digit's character */
    TDMD_EVENT_BITS = 11,          /* A is 8 and D is 1 */
    TDMD_EVENT_DIAL_COMPLETE = 12,
    TDMD_EVENT_OVERRUN = 13,       /* packets are dropped because they are not read */
    TDMD_EVENT_UNDERRUN = 14,      /* a queued channel ran out */
    TDMD_EVENT_REMOVED = 15,       /* a new configuration took the channel away */
    TDMD_EVENT_DISCONNECTED = 16,  /* the daemon has gone; tdmd_wait() keeps looking for it */
    TDMD_EVENT_RECONNECTED = 17    /* the channel is open again, as it was first opened */
};

struct tdmd_event {
    uint32_t size;
    uint32_t kind;
    uint32_t value;
    uint32_t to_line;   /* for tones and digits: 0 if heard from the line, 1 if sent to it */
    uint32_t timestamp; /* on the clock of received packets */
};
#define TDMD_EVENT_INIT {sizeof(struct tdmd_event), 0, 0, 0, 0}

enum tdmd_alarm {
    TDMD_ALARM_RECOVERING = 1, TDMD_ALARM_LOOPBACK = 2, TDMD_ALARM_YELLOW = 4,
    TDMD_ALARM_RED = 8, TDMD_ALARM_BLUE = 16, TDMD_ALARM_NOT_OPEN = 32
};

enum tdmd_mode { TDMD_MODE_VOICE = 0, TDMD_MODE_VOICEBAND_DATA = 1, TDMD_MODE_CLEAR = 2 };

enum tdmd_tone {
    TDMD_TONE_ANS = 1, TDMD_TONE_ANS_REVERSED = 2, TDMD_TONE_ANSAM = 3,
    TDMD_TONE_ANSAM_REVERSED = 4, TDMD_TONE_CNG = 5, TDMD_TONE_CT = 6, TDMD_TONE_CI = 7,
    TDMD_TONE_V21_PREAMBLE = 8, TDMD_TONE_BELL_2225 = 9, TDMD_TONE_V22_ONES = 10,
    TDMD_TONE_V8BIS_INITIATING = 11, TDMD_TONE_V8BIS_RESPONDING = 12, TDMD_TONE_V21_LOW = 13,
    TDMD_TONE_BAUDOT = 14, TDMD_TONE_V21_HIGH = 15, TDMD_TONE_BELL_103 = 16
};

enum tdmd_frame_error {
    TDMD_FRAME_ABORTED = 1, TDMD_FRAME_TOO_LONG = 2, TDMD_FRAME_BAD_CHECKSUM = 3
};

enum tdmd_line_event {
    TDMD_LINE_ON_HOOK = 1, TDMD_LINE_RING_OR_OFF_HOOK = 2, TDMD_LINE_WINK_OR_FLASH = 3,
    TDMD_LINE_RINGER_ON = 4, TDMD_LINE_RINGER_OFF = 5, TDMD_LINE_HOOK_COMPLETE = 6,
    TDMD_LINE_PULSE_START = 7, TDMD_LINE_RING_BEGIN = 8
};

enum tdmd_hook_action {
    TDMD_ON_HOOK = 0, TDMD_OFF_HOOK = 1, TDMD_WINK = 2, TDMD_FLASH = 3, TDMD_START = 4,
    TDMD_RING_OFF = 6
};

/* Why the calling thread's last failed call failed. Valid until its next failure. */
const char *tdmd_last_error(void);

/* With NULL, the path is TDMD_SOCKET's, or else /run/tdmd/tdmd.sock. */
int tdmd_connect(const char *socket_path, tdmd_client **client);
/* Channels that are still open keep the connection until they are closed. */
void tdmd_disconnect(tdmd_client *client);

/* Waits until a channel has something new, for ever if the timeout is negative. Returns 0 after
 * the timeout or a signal. Read each channel until it is empty before waiting again. */
int tdmd_wait(tdmd_client *client, int timeout_ms);
/* A descriptor to poll for reading in a loop of your own. When it is ready, call
 * tdmd_wait(client, 0). */
int tdmd_fd(tdmd_client *client);
/* Lists the numbers of channels that have had something new, and returns how many. Call it until
 * it returns less than the capacity. */
int tdmd_ready(tdmd_client *client, uint32_t *numbers, size_t capacity);

/* Channels count from 1 across all spans; 0 opens a pseudo channel. Options may be NULL. */
int tdmd_open(tdmd_client *client, uint32_t number, const struct tdmd_options *options,
              tdmd_channel **channel);
void tdmd_close(tdmd_channel *channel);
int tdmd_channel_number(tdmd_channel *channel);

/* These four touch only shared memory. The first two return 1, or 0 if there is nothing.
 * A received payload is valid until the next tdmd_receive() or tdmd_close() on the channel. */
int tdmd_receive(tdmd_channel *channel, struct tdmd_packet *packet);
int tdmd_next_event(tdmd_channel *channel, struct tdmd_event *event);
int tdmd_send(tdmd_channel *channel, const struct tdmd_packet *packet);
/* Sends a payload in the channel's format, numbered and timed to follow the last one. */
int tdmd_write(tdmd_channel *channel, const void *payload, size_t length);

/* These wait for the daemon's next tick, about a millisecond. */
int tdmd_set_mode(tdmd_channel *channel, uint32_t mode);
/* Turning it on starts a fresh canceller, as a new call should. */
int tdmd_set_echo_canceller(tdmd_channel *channel, int on);
int tdmd_set_nlp(tdmd_channel *channel, int on);
/* T, M, O, R and P switch to DTMF, MF R1, MF R2 forward and backward, and pulses; W waits. */
int tdmd_dial(tdmd_channel *channel, const char *digits);
/* 0 is dial tone, 1 busy, 2 ringing and 3 congestion; -1 stops tones and dialling. */
int tdmd_play_tone(tdmd_channel *channel, int tone);
int tdmd_hook(tdmd_channel *channel, uint32_t action);
/* Up to 16 lengths of ringing and pause in turn; with none, the tone zone's own comes back. */
int tdmd_set_cadence(tdmd_channel *channel, const int32_t *milliseconds, size_t count);
int tdmd_set_bits(tdmd_channel *channel, uint32_t abcd);
int tdmd_set_loopback(tdmd_channel *channel, int on);
/* Joins a conference, or with 0 a new one, and returns its number. */
int tdmd_join(tdmd_channel *channel, uint32_t conference);
/* Sends the line what another of this user's channels receives, bit for bit. */
int tdmd_bridge_from(tdmd_channel *channel, uint32_t other);
int tdmd_leave(tdmd_channel *channel);

#ifdef __cplusplus
}
#endif
#endif
