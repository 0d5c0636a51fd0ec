/* Laws, gains, the echo canceller's controls, tones and conferences. */
#include "cases.h"
#include <math.h>

enum { HEARD_SAMPLES = 16000 };

static int open_audio(int number)
{
    int fd = number ? open_channel(number, O_NONBLOCK) : open("/dev/dahdi/pseudo", O_RDWR | O_NONBLOCK);
    set(fd, DAHDI_AUDIOMODE, 1);
    set(fd, DAHDI_SETLINEAR, 1);
    set_buffers(fd, 0, 32, 800);
    return fd;
}

/* Makes a channel say one value for 3 s: a sum of such values shows who is in it. */
static void say(int fd, short value)
{
    short block[800];
    for (size_t i = 0; i < 800; i++)
        block[i] = value;
    set(fd, DAHDI_FLUSH, DAHDI_FLUSH_WRITE);
    for (int i = 0; i < 30; i++)
        if (write(fd, block, sizeof block) != sizeof block)
            puts("a write fell short");
}

static void hear(int fd, short *block)
{
    set(fd, DAHDI_FLUSH, DAHDI_FLUSH_READ);
    await(fd, POLLIN);
    if (read(fd, block, 1600) != 1600)
        puts("a read fell short");
}

/* In thousands, which hides G.711's rounding. */
static void show_heard(const char *who, int fd)
{
    short block[800];
    let_pass(40);
    hear(fd, block);
    printf("%s hears %.0f\n", who, fabs(block[400] / 1000.0));
}

static int set_conference(int fd, int number, int mode)
{
    struct dahdi_confinfo info = {.confno = number, .confmode = mode};
    return ioctl(fd, DAHDI_SETCONF, &info) ? -1 : info.confno;
}

/* A modem's answer tone, which reverses its phase every 450 ms. */
static void answer_tone(int a, int b)
{
    set(a, DAHDI_ECHOCANCEL, 128);
    set(b, DAHDI_ECHOCANCEL, 128);
    set(a, DAHDI_FLUSH, DAHDI_FLUSH_WRITE);
    short sound[25][800];
    for (int n = 0; n < 25 * 800; n++)
        sound[n / 800][n % 800] = (short)(4000 * sin(2 * M_PI * 2100 * n / 8000 + M_PI * (n / 3600)));
    for (int i = 0; i < 25 && write(a, sound[i], sizeof sound[i]) > 0; i++)
        continue;
    let_pass(2600);
    show_events("the sender's", a);
    show_events("the receiver's", b);
}

void audio(void)
{
    struct dahdi_gains gains = {0};
    struct dahdi_echocanparams many = {.tap_length = 128, .param_count = 9};
    unsigned char octets[2000];
    int a = open_channel(1, O_NONBLOCK), b = open_audio(1 + PEER), plain = open_audio(2);
    SET(a, SETLINEAR, 1);
    SET(a, CONFMUTE, 1);
    SET(a, ECHOCANCEL, 128);
    SHOW(ioctl(a, DAHDI_GETGAINS, &gains));
    SHOW(set_conference(a, 1, DAHDI_CONF_CONF));
    SET(a, AUDIOMODE, 1);
    SET(a, SETLAW, 3);
    SET(a, ECHOTRAIN, 100);
    SET(a, ECHOCANCEL_FAX_MODE, 1);
    SHOW(ioctl(a, DAHDI_ECHOCANCEL_PARAMS, &many));
    SET(a, ECHOCANCEL, 128);
    SET(a, ECHOTRAIN, 1000);
    SET(a, ECHOCANCEL_FAX_MODE, 1);
    SET(a, ECHOCANCEL_FAX_MODE, 0);
    show_events("a", a);
    SET(a, ECHOCANCEL, 0);
    SET(plain, ECHOCANCEL, 128);
    SET(plain, ECHOTRAIN, 100);

    SET(b, SETLINEAR, 0);
    set_buffers(a, 0, 32, 800);
    for (int law = 0; law <= 2; law++) {
        set(a, DAHDI_SETLAW, law);
        let_pass(40);
        set(b, DAHDI_FLUSH, DAHDI_FLUSH_READ);
        await(b, POLLIN);
        SHOW(read(b, octets, sizeof octets));
        /* Mu-law has two zeros. DAHDI sends the negative one, and tdmd G.711's usual one. */
        printf("silence of law %d is %#x\n", law, octets[400] | 0x80);
    }
    set(a, DAHDI_SETLAW, 0);
    set(a, DAHDI_SETLINEAR, 1);
    set(b, DAHDI_SETLINEAR, 1);
    say(a, 4000);
    show_heard("b", b);
    SHOW(ioctl(a, DAHDI_GETGAINS, &gains));
    printf("gains of %d: %d %d\n", gains.chan, gains.rxgain[7], gains.txgain[200]);
    memset(gains.txgain, 0xa0, sizeof gains.txgain);
    SHOW(ioctl(a, DAHDI_SETGAINS, &gains));
    show_heard("b, after a gain,", b);
    SET(a, AUDIOMODE, 0);
    SET(a, AUDIOMODE, 1);
    SHOW(ioctl(a, DAHDI_GETGAINS, &gains));
    SHOW(gains.txgain[200]);
    say(a, 4000);
    SET(a, CONFMUTE, 1);
    GET(a, GETCONFMUTE);
    show_heard("b, with a muted,", b);
    SET(a, CONFMUTE, 0);
    say(a, 2000);
    SET(b, LOOPBACK, 1);
    show_heard("a, looped,", a);
    SET(b, LOOPBACK, 0);
    answer_tone(a, b);
    close(a);
    close(b);
    close(plain);
}

/* The strongest frequencies, to 10 Hz, and their levels to 1 dB. */
static void show_tone(int fd)
{
    short block[800];
    let_pass(40);
    hear(fd, block);
    printf("tone:");
    for (int hz = 300; hz <= 2000; hz += 10) {
        double re = 0, im = 0;
        for (int n = 0; n < 800; n++) {
            re += block[n] * cos(2 * M_PI * hz * n / 8000);
            im += block[n] * sin(2 * M_PI * hz * n / 8000);
        }
        if (hypot(re, im) / 400 > 3000)
            printf(" %d Hz %.0f dB", hz, 20 * log10(hypot(re, im) / 400 / 22826));
    }
    puts("");
}

/* The length of each burst of sound, to 4 ms. */
static void show_bursts(int a, int b, const char *digits)
{
    static short heard[2 * HEARD_SAMPLES];
    set(b, DAHDI_FLUSH, DAHDI_FLUSH_READ);
    SHOW(dial(a, DAHDI_DIAL_OP_REPLACE, digits));
    await(a, POLLPRI);
    show_events("a", a);
    let_pass(250);
    size_t count = drain(b, heard, sizeof heard) / 2, start = 0, last = 0;
    printf("%s:", digits);
    for (size_t i = 1; i < count; i++) {
        if (abs(heard[i]) > 500) {
            start = start ? start : i;
            last = i;
        } else if (start && i > last + 80) {
            printf(" %zu", (last - start + 16) / 32 * 4);
            start = 0;
        }
    }
    puts("");
}

void tones(void)
{
    char digits[201] = {0};
    int a = open_audio(1), b = open_audio(1 + PEER), pseudo = open_audio(0);
    GET(a, GETTONEZONE);
    SET(a, SETTONEZONE, 5);
    SET(a, SENDTONE, DAHDI_TONE_CUST1);
    SET(a, SENDTONE, DAHDI_TONE_MFR1_0);
    SET(a, SENDTONE, DAHDI_TONE_DIALTONE);
    show_tone(b);
    GET(a, DIALING);
    SET(a, SENDTONE, DAHDI_TONE_DTMF_4);
    show_tone(b);
    GET(a, DIALING);
    SHOW(write(a, digits, 16));
    GET(a, DIALING);
    show_tone(b);
    SET(pseudo, SENDTONE, DAHDI_TONE_DIALTONE);
    show_tone(pseudo);
    show_bursts(a, b, "12w#");
    show_bursts(a, b, "M*0#");
    show_bursts(a, b, "O5F");
    SET(a, SENDTONE, DAHDI_TONE_MFR2_FWD_3);
    show_tone(b);
    SET(a, SENDTONE, DAHDI_TONE_DTMF_4);
    SET(a, SETTONEZONE, 29);
    GET(a, GETTONEZONE);
    memset(digits, 'w', 200);
    SHOW(dial(a, DAHDI_DIAL_OP_APPEND, digits));
    SHOW(dial(a, DAHDI_DIAL_OP_APPEND, digits));
    GET(a, DIALING);
    SHOW(dial(a, DAHDI_DIAL_OP_CANCEL, ""));
    SHOW(dial(a, 9, ""));
    GET(a, DIALING);
    show_events("a", a);
    for (int fd = a; fd <= pseudo; fd++)
        close(fd);
}

void conferences(void)
{
    const int both = DAHDI_CONF_TALKER | DAHDI_CONF_LISTENER;
    int a = open_audio(1), b = open_audio(3), a_line = open_audio(1 + PEER), b_line = open_audio(3 + PEER);
    int pseudo = open_audio(0);
    SHOW(set_conference(a, 0, DAHDI_CONF_CONF));
    SHOW(set_conference(a, 1, 0));
    SHOW(set_conference(a, 2000, DAHDI_CONF_CONF));
    SHOW(set_conference(a, 99, DAHDI_CONF_MONITOR));
    SHOW(set_conference(b, -1, DAHDI_CONF_CONF | both));
    struct dahdi_confinfo info = {0};
    SHOW(ioctl(b, DAHDI_GETCONF, &info));
    printf("channel %d is in %d as %#x\n", info.chan, info.confno, info.confmode);

    const int everyone = both | DAHDI_CONF_PSEUDO_TALKER | DAHDI_CONF_PSEUDO_LISTENER;
    /* The conference or channel, and the mode, of a and of the pseudo channel. */
    const int cases[][4] = {
        {1023, DAHDI_CONF_CONF | both, 1023, DAHDI_CONF_CONF | both},
        {1023, DAHDI_CONF_CONF | DAHDI_CONF_LISTENER, 1023, DAHDI_CONF_CONF | DAHDI_CONF_TALKER},
        {1023, DAHDI_CONF_REALANDPSEUDO | everyone, 1023, DAHDI_CONF_CONF | both},
        {1023, DAHDI_CONF_CONF | both, 1023, DAHDI_CONF_CONFANN},
        {1023, DAHDI_CONF_CONF | both, 1023, DAHDI_CONF_CONFMON | DAHDI_CONF_LISTENER},
        {3, DAHDI_CONF_DIGITALMON, 1, DAHDI_CONF_MONITOR},
        {3, DAHDI_CONF_MONITOR, 1, DAHDI_CONF_MONITORTX},
        {0, 0, 1, DAHDI_CONF_MONITORBOTH},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        printf("case %zu\n", i);
        set_conference(a, cases[i][0], cases[i][1]);
        set_conference(pseudo, cases[i][2], cases[i][3]);
        say(a_line, 1000);
        say(b_line, 2000);
        say(a, 4000);
        say(pseudo, -8000);
        show_heard("a's line", a_line);
        show_heard("b's line", b_line);
        show_heard("a", a);
        show_heard("the pseudo channel", pseudo);
    }
    for (int fd = pseudo; fd >= a; fd--)
        close(fd);
}
