/* As much of a kernel as the two kernel cancellers need to run in a process. */
#include <ctype.h>
#include <errno.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef uint32_t u32;

#define kmalloc(bytes, flags) malloc(bytes)
/* MG2 writes past the size it asks for, which the kernel's rounding up hides. */
#define kzalloc(bytes, flags) calloc(2, bytes)
#define kcalloc(count, bytes, flags) calloc(count, bytes)
#define kfree free
#define fls(bits) ((bits) ? 32 - __builtin_clz(bits) : 0)
#define container_of(member, type, name) ((type *)((char *)(member) - offsetof(type, name)))
#define THIS_MODULE NULL
#define __init __attribute__((unused))
#define __exit __attribute__((unused))
#define dahdi_register_echocan_factory(factory) 0
#define dahdi_unregister_echocan_factory(factory)
#define printk(...)
#define module_printk(...)
#define module_param(...)
#define module_init(...)
#define module_exit(...)
#define EXPORT_SYMBOL_GPL(...)
#define MODULE_AUTHOR(...)
#define MODULE_DESCRIPTION(...)
#define MODULE_LICENSE(...)
#define MODULE_VERSION(...)

struct dahdi_chan;
struct dahdi_echocanparams { u32 tap_length, param_count; };
struct dahdi_echocanparam { char name[16]; int32_t value; };
struct dahdi_echocan_features { int NLP_toggle; };
struct dahdi_echocan_state {
    const struct dahdi_echocan_ops *ops;
    struct dahdi_echocan_features features;
};
struct dahdi_echocan_ops {
    void (*echocan_free)(struct dahdi_chan *, struct dahdi_echocan_state *);
    void (*echocan_process)(struct dahdi_echocan_state *, short *, const short *, u32);
    int (*echocan_traintap)(struct dahdi_echocan_state *, int, short);
    void (*echocan_NLP_toggle)(struct dahdi_echocan_state *, unsigned);
};
struct dahdi_echocan_factory {
    const char *(*get_name)(const struct dahdi_chan *);
    void *owner;
    int (*echocan_create)(struct dahdi_chan *, struct dahdi_echocanparams *,
                          struct dahdi_echocanparam *, struct dahdi_echocan_state **);
};
