// CuPy's complex type needs only this of Thrust's configuration.
#define THRUST_NAMESPACE_BEGIN namespace thrust {
#define THRUST_NAMESPACE_END }
